"""Take a student through an exercise in a terminal."""

import os

from lapdsl.teaching.exercises.attempt import Attempt, Terminal
from lapdsl.teaching.exercises.file import course_list, load


def learn(exercise: int | str | os.PathLike[str] | None = None, student: str = "") -> bool:
    """Work on an exercise at the prompt, and return whether it was solved. Without one, list the course.

    `exercise` is a file, or a number or name from the course. Where it draws its data, `student` decides which.
    """
    if exercise is None:
        Terminal().show(f"{course_list()}\n\nBegin with `lapdsl learn 1`.")
        return False
    naming, onward = 'start again with `--student "Your Name"`', "leave with Ctrl-D, and type `lapdsl learn {}`"
    attempt = Attempt(load(exercise), student, Terminal(), naming, onward)
    attempt.introduce()
    attempt.prompt.run()
    return attempt.solved

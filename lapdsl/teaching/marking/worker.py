"""The process in which answers run, so that one that hangs or crashes takes nothing else with it.

It reads lines of JSON, first the exercise and then one answer at a time, and replies to each answer with its cells. It
is a fresh interpreter, not a fork and not `multiprocessing`, so it is the same on every system and never imports the
caller's script again.
"""

import faulthandler
import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from lapdsl.errors import LapError
from lapdsl.teaching.exercises.file import Exercise, read
from lapdsl.teaching.marking.marker import Marker
from lapdsl.watch import clock

MOST_BYTES = 4 << 30
PATIENCE = 300.0  # seconds by the wall clock for one statement, with room for compiling and for a busy machine
_START = "from lapdsl.teaching.marking.worker import serve; serve()"


class Worker:
    """The caller's end. After an answer that ends the process, the next gets a new one."""

    def __init__(self, exercise: Exercise, seconds: float) -> None:
        path = exercise.path and str(exercise.path.absolute())
        self._opening = {"text": exercise.source.text, "name": exercise.source.name, "path": path, "seconds": seconds}
        self._process: subprocess.Popen[bytes] | None = None

    def mark(self, **answer: Any) -> dict[str, Any]:
        """Return what `Marker.mark` gives for these arguments, or else the `status` and `errors` that say why not."""
        requests = [answer] if self._process else [self._opening, answer]
        process = self._process = self._process or _started()
        assert process.stdin is not None and process.stdout is not None
        with suppress(OSError):  # a process that has died gives no reply, and that is reported
            process.stdin.write("".join(json.dumps(request) + "\n" for request in requests).encode())
            process.stdin.flush()
        for line in process.stdout:
            if line.startswith(b"{") and line.endswith(b"\n"):
                return dict(json.loads(line))
        self.close()
        why = f"the process that ran it ended: it lacked memory, or one statement took over {PATIENCE:g} seconds"
        return {"status": "stopped", "errors": why}

    def close(self) -> None:
        """End the process, if there is one."""
        if process := self._process:
            self._process = None
            with suppress(OSError), process:  # which closes its pipes, and waits for it
                process.kill()


def _started() -> subprocess.Popen[bytes]:
    # With -P the working folder, which may hold students' files, is not searched for modules.
    paths = [*filter(None, sys.path), str(Path(__file__).parents[3])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
    pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", _START]
    try:
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
    except OSError as error:
        raise LapError(f"Python could not be started to run the answers: {error.strerror}") from None


def _limit_the_next_step() -> None:
    """Python's own watchdog ends this process when the time is up, even from within compiled code."""
    faulthandler.dump_traceback_later(PATIENCE, exit=True)


def serve() -> None:
    """Mark the answers that come on standard input, until that is closed."""
    clock.read = time.process_time  # so that no mark depends on how busy the machine is
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # a lower limit is in force
            resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    requests = map(json.loads, sys.stdin.buffer)
    opening = next(requests)
    exercise = read(opening["text"], opening["name"])._replace(path=opening["path"] and Path(opening["path"]))
    marker = Marker(exercise, opening["seconds"], _limit_the_next_step)
    for answer in requests:
        _limit_the_next_step()
        try:
            cells = marker.mark(**answer)
        except LapError as error:
            cells = {"status": "exercise-error", "errors": f"line {error.line} of the exercise: {error.message}"}
        faulthandler.cancel_dump_traceback_later()
        print(json.dumps(cells), flush=True)

"""The process in which answers run, so that one that hangs or crashes takes nothing else with it.

It reads lines of JSON: the exercise, then one answer at a time. It sends an empty reply before each statement, to show
that it is alive, and a full one when the answer is marked. It is a fresh interpreter, not a fork and not
`multiprocessing`, so it is the same on every system and never imports the caller's script again.
"""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from lapdsl.errors import LapError
from lapdsl.teaching.exercises.file import Exercise, read
from lapdsl.watch import clock

MOST_BYTES = 4 << 30
PATIENCE = 300.0  # seconds by the wall clock between two replies, with room for compiling and for a busy machine
_START = "from lapdsl.teaching.marking.worker import serve; serve()"


class Stopped(Exception):
    """The worker did not reply; the text says why."""


class Worker:
    """The caller's end. After `Stopped` the next answer gets a new process."""

    def __init__(self, exercise: Exercise, seconds: float) -> None:
        path = exercise.path and str(exercise.path.absolute())
        self._opening = {"text": exercise.source.text, "name": exercise.source.name, "path": path, "seconds": seconds}
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: SimpleQueue[bytes] = SimpleQueue()

    def mark(self, student: str, answer: str, signed_data: str, may_be_old: bool) -> dict[str, Any]:
        """Raises `LapError` if the exercise itself fails for this student."""
        try:
            if self._process is None:
                self._start()
            self._send({"student": student, "text": answer, "signed_data": signed_data, "may_be_old": may_be_old})
            while not (reply := self._reply()):
                pass
            if "error" in reply:
                raise LapError(reply["error"])
            return reply
        except Stopped:
            self.close()
            raise

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.wait()
            with suppress(OSError):
                assert process.stdin is not None
                process.stdin.close()

    def _start(self) -> None:
        # With -P the working folder, which may hold students' files, is not searched for modules.
        paths = [*filter(None, sys.path), str(Path(__file__).parents[3])]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
        pipe, command = subprocess.PIPE, [sys.executable, "-P", "-c", _START]
        try:
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment)
        except OSError as error:
            raise Stopped(f"Python could not be started to run it: {error.strerror}") from None
        self._process, self._replies = process, SimpleQueue()
        threading.Thread(target=_listen, args=(process, self._replies), daemon=True).start()
        self._send(self._opening)

    def _send(self, message: dict[str, Any]) -> None:
        assert self._process is not None and self._process.stdin is not None
        with suppress(OSError):  # a process that has died gives no reply, and that is reported
            self._process.stdin.write(json.dumps(message).encode() + b"\n")
            self._process.stdin.flush()

    def _reply(self) -> dict[str, Any]:
        try:
            line = self._replies.get(timeout=PATIENCE)
        except Empty:
            raise Stopped(f"one statement was still running after {PATIENCE:g} seconds") from None
        if not line:
            raise Stopped("the process that ran it ended, perhaps for lack of memory")
        message: dict[str, Any] = json.loads(line)
        return message


def _listen(process: subprocess.Popen[bytes], replies: SimpleQueue[bytes]) -> None:
    """Pipes have no portable time-out, and queues have."""
    assert process.stdout is not None
    with process.stdout as lines:
        for line in lines:
            if line.startswith(b"{") and line.endswith(b"\n"):
                replies.put(line)
    replies.put(b"")


def serve() -> None:
    from lapdsl.teaching.marking.marker import Marker

    def reply(**message: Any) -> None:
        print(json.dumps(message), flush=True)

    clock.read = time.process_time  # so that no mark depends on how busy the machine is
    if sys.platform == "linux":
        import resource

        with suppress(ValueError):  # a lower limit is in force
            resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    requests = map(json.loads, sys.stdin.buffer)
    opening = next(requests)
    exercise = read(opening["text"], opening["name"])._replace(path=opening["path"] and Path(opening["path"]))
    marker = Marker(exercise, opening["seconds"], before_each=reply)
    for request in requests:
        try:
            reply(**marker.verdict(**request))
        except LapError as error:
            reply(error=f"line {error.line} of the exercise: {error.message}")

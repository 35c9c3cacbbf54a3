"""Where blocks are worked on: threads here, or a Dask cluster. Results come back in the order of the input."""

import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol, TypeVar

from lapdsl.errors import LapError
from lapdsl.extras import IN_BROWSER, require
from lapdsl.inference.resampling.batches import cores
from lapdsl.scan.versions import require_same_versions
from lapdsl.watch import listening, tick

PATIENCE = 60.0  # seconds that a cluster may be without workers
CONNECTING = 10.0  # seconds in which a scheduler must answer
MOST_THREADS = 16  # unless more are asked for: each holds a block, and one thread has to read for them all

_POLL = 0.1  # seconds between looks at the clock and at Ctrl-C

T = TypeVar("T")


class Executor(Protocol):
    @property
    def width(self) -> int:
        """How many blocks it works on at once."""

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any: ...

    def result(self, future: Any) -> Any:
        """Wait for it, with ticks."""


def in_order(executor: Executor, work: Callable[[Any, Any], T], plan: Any, pieces: Iterable[Any]) -> Iterator[T]:
    """`work(plan, piece)` for each piece. Only a few are read ahead, which is what keeps memory flat."""
    running: deque[Any] = deque()
    for piece in pieces:
        running.append(executor.submit(work, plan, piece))
        while len(running) > executor.width + 2:
            yield executor.result(running.popleft())
    while running:
        yield executor.result(running.popleft())


def quietly(pieces: Iterator[T]) -> Iterator[T]:
    """The readers count bytes, and one line of progress cannot show two things."""
    while True:
        with listening(None):
            piece = next(pieces, None)
        if piece is None:
            return
        yield piece


class _Abandoned(BaseException):
    """Ends a thread's work once nobody waits for it."""


class _Threads:
    """The kernels, NumPy and pyarrow release the interpreter's lock, so threads do."""

    def __init__(self, width: int) -> None:
        self.width, self.pool, self.over = width, ThreadPoolExecutor(width), threading.Event()

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        def run() -> Any:
            with listening(self._check):
                return work(*arguments)

        return self.pool.submit(run)

    def _check(self, *_: object) -> None:
        if self.over.is_set():
            raise _Abandoned

    def result(self, future: Any) -> Any:
        while not wait([future], _POLL).done:
            tick()
        return future.result()


class _Here:
    """For a browser, where Python cannot start threads. The work is done when its result is asked for."""

    width = 1

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        return partial(work, *arguments)

    def result(self, future: Any) -> Any:
        return future()


@contextmanager
def threads(width: int | None = None) -> Iterator[Executor]:
    """So many, or else one for each core."""
    if IN_BROWSER:
        yield _Here()
        return
    executor = _Threads(width or min(cores(), MOST_THREADS))
    try:
        yield executor
    finally:
        executor.over.set()
        executor.pool.shutdown(wait=False, cancel_futures=True)


class _Cluster:
    """Each task carries its own block and plan. So the scheduler can give a dead worker's tasks to another."""

    def __init__(self, distributed: Any, client: Any, address: str) -> None:
        self.distributed, self.client, self.address = distributed, client, address
        self._staffed = time.monotonic()
        self.width, self._checked = 0, set[str]()
        require_same_versions(client)
        while not self._count_threads():
            tick("waiting for a worker")
            time.sleep(_POLL)

    def _count_threads(self) -> int:
        """Workers may join at any time, and each new one is checked."""
        if self.client.status != "running":  # asking would wait for the connection to time out
            raise ConnectionError("its scheduler does not answer")
        workers = self.client.nthreads()
        if not self._checked.issuperset(workers):
            require_same_versions(self.client)
            self._checked.update(workers)
        count = sum(workers.values())
        if count:
            self.width, self._staffed = count, time.monotonic()
        elif time.monotonic() - self._staffed > PATIENCE:
            raise LapError(
                f"the cluster has had no worker for {PATIENCE:g} seconds; start some: dask worker {self.address}"
            )
        return count

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.submit(_Task(work, arguments), pure=False)

    def result(self, future: Any) -> Any:
        self._staffed = time.monotonic()
        while True:
            try:
                return future.result(timeout=5 * _POLL)
            except TimeoutError:
                tick()
                self._count_threads()
            except self.distributed.KilledWorker:
                self._count_threads()
                raise LapError("one block of sites has killed several workers; give them more memory") from None
            except Exception:
                self._count_threads()  # a newcomer of another version would explain it
                raise


class _Task:
    """Keeps Dask from searching the arguments for tasks of its own."""

    __name__ = "lapdsl-scan"

    def __init__(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.work, self.arguments = work, arguments

    def __call__(self) -> Any:
        return self.work(*self.arguments)


@contextmanager
def cluster(address: str) -> Iterator[Executor]:
    from concurrent.futures import CancelledError

    distributed = require("distributed", "cluster", "`cluster=`")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)  # what matters is an error
            client = distributed.Client(address, timeout=CONNECTING, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise LapError(f"cannot reach a Dask scheduler at {address}: {error}; `dask scheduler` starts one") from None
    except Exception as error:
        raise LapError(
            f"the scheduler at {address} did not answer as expected ({type(error).__name__}: {error}), and may be of "
            f"another version; run it with distributed {distributed.__version__}, as on this machine"
        ) from None
    try:
        yield _Cluster(distributed, client, address)
    except LapError:
        raise
    except Exception as error:
        # A client that has lost its scheduler closes itself, and what it raises then depends on how far it has got.
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise LapError(f"lost the cluster at {address} ({error}); run the scan again") from None
    finally:
        _close(client)


def _close(client: Any) -> None:
    """Without the traceback that Dask logs if it was still trying to reconnect."""
    import logging

    logger = logging.getLogger("distributed.client")
    disabled, logger.disabled = logger.disabled, True
    try:
        client.close()
    finally:
        logger.disabled = disabled

"""Run many random draws in batches, on every core, with the same result however many cores there are."""

import os
from collections import abc, deque
from collections.abc import Callable, Iterable
from contextlib import closing
from contextvars import copy_context

import numpy as np

from lapdsl.arrays import Floats, Generator
from lapdsl.extras import IN_BROWSER
from lapdsl.solvers.simplex import engine
from lapdsl.watch import tick

Work = Callable[[Generator, int], Floats]

_CELLS = 400_000  # of a batch's designs, so that it stays in cache and Ctrl-C is heard soon


def cores() -> int:
    """Return the number of processor cores that this process may use."""
    if IN_BROWSER:  # where Python cannot start threads
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_batches(work: Work, rng: Generator, draws: int, cells: int, label: str) -> Floats:
    """Join the results of `work(rng, count)` for counts that add up to `draws`. One draw costs `cells` = n × m.

    Each batch has a random stream of its own. The kernels and NumPy release the interpreter's lock, so threads do.
    """
    engine.compiled(draws * cells)
    size = min(max(_CELLS // max(cells, 1), 1), 2000)
    if draws <= size:
        return work(rng.spawn(1)[0], draws)
    batches = ((rng.spawn(1)[0], min(size, draws - start)) for start in range(0, draws, size))
    results: list[Floats] = []
    with closing(_on_threads(work, batches) if cores() > 1 else (work(*batch) for batch in batches)) as finished:
        for result in finished:
            results.append(result)
            tick(label, min(len(results) * size, draws), draws)
    return np.concatenate(results)


def _on_threads(work: Work, batches: Iterable[tuple[Generator, int]]) -> abc.Generator[Floats, None, None]:
    """Each batch's result, in order. Only a few are started ahead, so that little is left to cancel."""
    from concurrent.futures import Future, ThreadPoolExecutor

    running: deque[Future[Floats]] = deque()
    workers = cores()
    pool = ThreadPoolExecutor(workers)
    try:
        for stream, count in batches:
            running.append(pool.submit(copy_context().run, work, stream, count))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

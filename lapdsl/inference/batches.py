"""Run many random draws in batches, on every core, with the same result however many cores there are."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable
from contextvars import copy_context
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.solvers import engine
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

_CELLS = 400_000  # of a batch's designs, so that it stays in cache and Ctrl-C is heard soon


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_batches(work: Callable[[Generator, int], Floats], rng: Generator, draws: int, cells: int, label: str) -> Floats:
    """Join the results of `work(rng, count)` for counts that add up to `draws`. One draw costs `cells` = n × m.

    Each batch has a random stream of its own. The kernels and NumPy release the interpreter's lock, so threads do.
    """
    engine.compiled(draws * cells)
    size = min(max(_CELLS // max(cells, 1), 1), 2000)
    if draws <= size:
        return work(rng.spawn(1)[0], draws)
    from concurrent.futures import Future, ThreadPoolExecutor

    results: list[Floats] = []
    running: deque[Future[Floats]] = deque()
    workers = cores()

    def collect() -> None:
        results.append(running.popleft().result())
        tick(label, min(len(results) * size, draws), draws)

    pool = ThreadPoolExecutor(workers)
    try:
        for start in range(0, draws, size):
            running.append(pool.submit(copy_context().run, work, rng.spawn(1)[0], min(size, draws - start)))
            if len(running) > 2 * workers:
                collect()
        while running:
            collect()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return np.concatenate(results)

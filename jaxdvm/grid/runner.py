"""Share a grid's cells among threads, chunk by chunk."""

import os
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from typing import TypeAlias

import numpy as np
from tqdm import tqdm

from jaxdvm.grid.axes import Grid

Report: TypeAlias = Callable[[int], None]
Work: TypeAlias = Callable[[np.ndarray, Report], Mapping[str, np.ndarray]]

_SMALLEST_CHUNK = 32


def run_grid(
    work: Work,
    grid: Grid,
    *,
    chunk: int,
    progress: bool,
    meanwhile: Callable[[], None] | None = None,
) -> dict[str, np.ndarray]:
    """Gather `work(cells, report)` over all cells, in arrays whose first axis is the cell.

    `work` returns arrays whose last axis is the cell. It calls `report(n)` whenever n more cells
    are finished, and that is where it is stopped after Ctrl-C or another thread's error.
    `meanwhile` runs once on a thread of its own, to compile what `work` will need.
    """
    threads, count = _core_count(), grid.size
    chunk = min(chunk, max(-(-count // threads), _SMALLEST_CHUNK))
    starts = iter(range(0, count, chunk))
    results: dict[str, np.ndarray] = {}
    lock, stopping = threading.Lock(), threading.Event()
    finished = 0

    def report(cells: int) -> None:
        nonlocal finished
        if stopping.is_set():
            raise CancelledError
        with lock:
            finished += cells

    def take_chunks() -> None:
        while not stopping.is_set():
            with lock:
                first = next(starts, None)
            if first is None:
                return
            cells = grid.chunk(first, chunk)
            for name, values in work(cells, report).items():
                with lock:
                    if name not in results:
                        results[name] = np.empty((count, *values.shape[:-1]), values.dtype)
                results[name][cells] = np.moveaxis(values, -1, 0)

    pool = ThreadPoolExecutor(threads + 1, thread_name_prefix="jaxdvm")
    logged = not sys.stderr.isatty()  # there a bar cannot be wiped, so it must end its line
    bar = tqdm(
        total=count,
        unit=" cells",
        delay=1,
        leave=logged,
        miniters=0,
        mininterval=3 if logged else 0.3,
        disable=not progress or count == 1,
    )
    try:
        running = {pool.submit(take_chunks) for _ in range(threads)}
        if meanwhile is not None:
            running.add(pool.submit(meanwhile))
        while running:
            done, running = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in done:
                future.result()
            bar.update(finished - bar.n)
    finally:
        stopping.set()
        pool.shutdown(wait=False)
        bar.close()
    return results


def _core_count() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

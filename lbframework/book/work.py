"""Running a task on many items, in this process or in chunks on an executor."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from .executors import ClusterWatch, dask_client
from .executors import LocalProcesses as LocalProcesses

X = TypeVar("X")
T = TypeVar("T")

_CHUNKS = 128
_LARGEST_CHUNK = 200
# Seconds between looks at a cluster that returns nothing.
_POLL = 1.0


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (the controller sees only libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().lib_controllers


@contextmanager
def _one_thread() -> Iterator[None]:
    """threadpoolctl's own `limit` would take a tenth of a quick price to describe the libraries."""
    before = [(library, library.get_num_threads()) for library in _libraries()]
    changed = [(library, threads) for library, threads in before if threads != 1]
    for library, _ in changed:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, threads in changed:
            library.set_num_threads(threads)


def run_chunk(task: Callable[[X], T], items: Sequence[X]) -> list[T]:
    """With one BLAS thread: workers do not fight over cores, and every run rounds alike."""
    with _one_thread():
        return [task(item) for item in items]


def run(task: Callable[[X], T], items: Sequence[X], executor: Any) -> Iterator[tuple[int, T | str]]:
    """Yield each item's index and its outcome, or why it has none, in the order of finishing."""
    if not items:
        return
    with _one_thread():  # threads of this process then all restore the same setting
        if executor is None:
            yield from enumerate(map(task, items))
        else:
            yield from _shared_out(task, items, executor)


def _shared_out(
    task: Callable[[X], T], items: Sequence[X], executor: Any
) -> Iterator[tuple[int, T | str]]:
    client = dask_client(executor)
    lost = ClusterWatch(client) if client else lambda: None
    executor = client.get_executor(pure=False) if executor is client else executor
    failed: dict[int, BaseException] = {}

    def attempt(on: Executor, chunks: list[list[int]]) -> Iterator[tuple[int, T | str]]:
        futures = {_submit(on, task, [items[i] for i in chunk]): chunk for chunk in chunks}
        try:
            while futures:
                ready, _ = wait(futures, _POLL, FIRST_COMPLETED)
                errors = {
                    f: RuntimeError("cancelled") if f.cancelled() else f.exception() for f in ready
                }
                for future in (future for future in ready if errors[future] is None):
                    yield from zip(futures.pop(future), future.result())
                if (not ready or any(errors.values())) and (cause := lost()):
                    yield from ((index, cause) for chunk in futures.values() for index in chunk)
                    return
                for future, error in errors.items():
                    if error is not None:
                        failed.update(dict.fromkeys(futures.pop(future), error))
        finally:
            for future in futures:
                with suppress(Exception):  # a lost cluster cannot be told
                    future.cancel()

    # Neighbours stay together, since they often share a smile and its bumps.
    size = min(-(-len(items) // _CHUNKS), _LARGEST_CHUNK) or 1
    everything = list(range(len(items)))
    yield from attempt(executor, [everything[i : i + size] for i in everything[::size]])
    # Try the items of a failed chunk one by one, so that only the culprit is lost.
    local = [index for index in failed if not _travels((task, items[index]))]
    yield from ((index, task(items[index])) for index in local)
    again = [[index] for index in failed.keys() - set(local)]
    broken = any(isinstance(error, BrokenExecutor) for error in failed.values())
    failed.clear()
    if broken and isinstance(executor, ProcessPoolExecutor):  # one death ends such a pool
        settings = getattr(executor, "_max_workers", 1), getattr(executor, "_mp_context", None)
        with LocalProcesses(*settings) as fresh:
            yield from attempt(fresh, again)
    else:
        yield from attempt(executor, again)
    for index, error in failed.items():
        yield index, f"the worker failed: {type(error).__name__}: {error}"


def _submit(executor: Executor, *arguments: Any) -> Future[Any]:
    try:
        return executor.submit(run_chunk, *arguments)
    except Exception as error:
        future: Future[Any] = Future()
        future.set_exception(error)
        return future


def _travels(work: Any) -> bool:
    """A lambda payoff does not pickle, and is priced in this process instead."""
    try:
        pickle.dumps(work)
    except Exception:
        return False
    return True

"""Pricing frozen contracts in chunks, in this process or on an executor."""

from __future__ import annotations

import multiprocessing
import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    as_completed,
)
from contextlib import contextmanager
from functools import cache
from typing import Any, final

from ..contracts import Contract
from ..errors import LookbackError
from ..models import Model
from ..pricing.engine import PricingEngine
from ..pricing.registry import blame
from ..results import GREEKS, Result

Ladder = tuple[Model, list[Contract]]
"""A model, and contracts that differ only in strike. They share a grid, so they stay together."""
Outcomes = list[Result | str]
"""For each contract of a ladder, its result or the reason that it has none."""

_CHUNKS = 128
_LARGEST_CHUNK = 200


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


def price_chunk(engine: PricingEngine, ladders: Sequence[Ladder], greeks: bool) -> list[Outcomes]:
    """With one BLAS thread: workers do not fight over cores, and every run rounds alike."""
    with _one_thread():
        return [_price_ladder(engine, *ladder, greeks) for ladder in ladders]


def _price_ladder(
    engine: PricingEngine, model: Model, contracts: list[Contract], greeks: bool
) -> Outcomes:
    try:
        results = engine.evaluate_many(contracts, model)
        if greeks:
            results = [engine.add_greeks(c, model, r, GREEKS) for c, r in zip(contracts, results)]
    except Exception as error:  # a plugin's fault must cost its own rows only
        if len(contracts) > 1:
            return [_price_ladder(engine, model, [contract], greeks)[0] for contract in contracts]
        return [str(error if isinstance(error, LookbackError) else blame(engine, error))]
    return [result.but(grid=None, details={}) for result in results]


def price_ladders(
    engine: PricingEngine, ladders: Sequence[Ladder], greeks: bool, executor: Executor | None
) -> Iterator[tuple[int, Outcomes]]:
    """Yield each ladder's index and outcomes, in the order in which they finish."""
    size = min(-(-len(ladders) // _CHUNKS), _LARGEST_CHUNK)
    count = -(-len(ladders) // size) if ladders else 0
    # Dealing the ladders out spreads a run of slow rows over the chunks.
    chunks = [list(range(first, len(ladders), count)) for first in range(count)]
    if executor is None:
        for chunk in chunks:
            yield from zip(chunk, price_chunk(engine, [ladders[i] for i in chunk], greeks))
        return
    failed: dict[int, BaseException] = {}

    def attempt(on: Executor, chunks: list[list[int]]) -> Iterator[tuple[int, Outcomes]]:
        futures = {
            _submit(on, engine, [ladders[i] for i in chunk], greeks): chunk for chunk in chunks
        }
        try:
            for future in as_completed(futures):
                error = RuntimeError("cancelled") if future.cancelled() else future.exception()
                if error is None:
                    yield from zip(futures[future], future.result())
                else:
                    failed.update(dict.fromkeys(futures[future], error))
        finally:
            for future in futures:
                future.cancel()

    with _one_thread():  # threads of this process then all restore the same setting
        yield from attempt(executor, chunks)
        # Try the ladders of a failed chunk one by one, so that only the culprit is lost.
        local = [index for index in failed if not _travels((engine, ladders[index]))]
        yield from zip(local, price_chunk(engine, [ladders[index] for index in local], greeks))
        again = [[index] for index in failed.keys() - set(local)]
        broken = any(isinstance(error, BrokenExecutor) for error in failed.values())
        failed.clear()
        if broken and isinstance(executor, ProcessPoolExecutor):  # one death ends such a pool
            with LocalProcesses(
                getattr(executor, "_max_workers", 1), getattr(executor, "_mp_context", None)
            ) as fresh:
                yield from attempt(fresh, again)
        else:
            yield from attempt(executor, again)
    for index, error in failed.items():
        yield (
            index,
            [f"the worker failed: {type(error).__name__}: {error}"] * len(ladders[index][1]),
        )


def _submit(executor: Executor, *arguments: Any) -> Future[list[Outcomes]]:
    try:
        return executor.submit(price_chunk, *arguments)
    except Exception as error:
        future: Future[list[Outcomes]] = Future()
        future.set_exception(error)
        return future


def _travels(work: Any) -> bool:
    """A lambda payoff does not pickle, and is priced in this process instead."""
    try:
        pickle.dumps(work)
    except Exception:
        return False
    return True


@final
class LocalProcesses(ThreadPoolExecutor):
    """Worker processes that fail one at a time: each is a pool of one, replaced if it dies."""

    def __init__(self, workers: int, context: Any = None) -> None:
        super().__init__(workers)
        self._context = context or multiprocessing.get_context("spawn")
        self._pools: dict[int, ProcessPoolExecutor] = {}
        self._starting = threading.Lock()

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        def run() -> Any:
            thread = threading.get_ident()
            try:
                with self._starting:  # a sibling started meanwhile would inherit this one's pipes
                    if thread not in self._pools:
                        self._pools[thread] = ProcessPoolExecutor(1, self._context)
                    future = self._pools[thread].submit(function, *arguments, **named)
                return future.result()
            except BrokenExecutor:
                self._pools.pop(thread).shutdown()
                raise

        return super().submit(run)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait, cancel_futures=cancel_futures)
        for pool in list(self._pools.values()):
            pool.shutdown(wait)

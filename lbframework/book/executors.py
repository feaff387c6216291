"""Worker processes of our own, and watching a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any, final

# Seconds that a cluster may be without a worker, which is time for a nanny to restart one; and
# that its scheduler may take to answer.
PATIENCE, _TIMEOUT = 20.0, 10.0


def _follow_the_parent() -> None:
    """Ctrl-C and a hang-up go to every process of the terminal, and the parent alone acts on them.
    A worker ends when its parent does, however that died."""
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)

    def end_with(parent: Any) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with, args=[multiprocessing.parent_process()], daemon=True).start()


@final
class LocalProcesses(ThreadPoolExecutor):
    """Worker processes that fail one at a time: each is a pool of one, replaced if it dies."""

    def __init__(self, workers: int, context: Any = None) -> None:
        super().__init__(workers)
        self._context = context or multiprocessing.get_context("spawn")
        self._pools: dict[int, ProcessPoolExecutor] = {}
        self._starting, self._ended = threading.Lock(), False

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        def run() -> Any:
            thread = threading.get_ident()
            try:
                with self._starting:  # a sibling started meanwhile would inherit this one's pipes
                    if self._ended:
                        raise RuntimeError("the workers were ended")
                    if thread not in self._pools:
                        self._pools[thread] = ProcessPoolExecutor(
                            1, self._context, _follow_the_parent
                        )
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

    def __exit__(self, kind: Any, *rest: Any) -> None:
        """On an exception, such as Ctrl-C, the workers are ended and not waited for."""
        if kind is not None:
            with self._starting:
                self._ended = True
            for pool in list(self._pools.values()):
                for process in list((pool._processes or {}).values()):
                    process.kill()
        self.shutdown(cancel_futures=kind is not None)


def dask_client(executor: Any) -> Any:
    """The Dask client that `executor` is or belongs to; None for any other executor."""
    client = getattr(executor, "_client", executor)
    return client if hasattr(client, "get_executor") and hasattr(client, "nthreads") else None


@final
class ClusterWatch:
    """Asked while no result arrives, it says what the cluster has lost, or None."""

    def __init__(self, client: Any) -> None:
        self._client, self._seen = client, time.monotonic()

    def __call__(self) -> str | None:
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            if self._client.nthreads(callback_timeout=_TIMEOUT):
                self._seen = time.monotonic()
        except Exception as cause:  # Dask raises several kinds for a closed connection
            return f"the scheduler was lost ({cause or 'it does not answer'})"
        gone = time.monotonic() - self._seen > PATIENCE
        return f"the cluster has had no worker for {PATIENCE:g} s" if gone else None

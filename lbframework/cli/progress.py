"""Progress of long work: a bar on a terminal, and a line now and then anywhere else."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_WIDTH = 24
# In seconds: when it is first shown, and how often from then on. By whether it is on a terminal.
_PACE = {True: (1.0, 0.2), False: (10.0, 15.0)}


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the rows done. A thread shows them, since rows that are priced
    together finish together, and may take a while."""
    started, over, is_terminal = time.monotonic(), threading.Event(), sys.stderr.isatty()
    first = last = started, 0

    def update(done: int) -> None:
        nonlocal first, last
        last = time.monotonic(), done
        first = first if first[1] else last

    def line() -> str:
        """The time left goes by the pace since the first rows, so that reading does not count."""
        (since, before), (until, done) = first, last
        words = f"{done:,} of {total:,} rows after {_duration(time.monotonic() - started)}"
        if done > before and until - since > 1:
            words += f", {_duration((total - done) * (until - since) / (done - before))} left"
        if is_terminal:
            return f"\r[{'#' * (_WIDTH * done // total):<{_WIDTH}}] {words}\x1b[K"
        return f"lbframework: {words}\n"

    def show() -> None:
        wait, has_shown = _PACE[is_terminal][0], False
        with suppress(OSError):  # the terminal may have been closed
            while not over.wait(wait):
                print(line(), end="", file=sys.stderr, flush=True)
                wait, has_shown = _PACE[is_terminal][1], True
            sys.stderr.write("\r\x1b[K" * (is_terminal and has_shown))

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield update
    finally:
        over.set()
        thread.join()

"""A progress bar for long work on a terminal."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_WIDTH = 24


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the rows done. The bar appears after a second.

    The time left goes by the pace since the first call, so that reading the book does not count.
    """
    started, shown = time.monotonic(), 0.0
    first: tuple[float, int] | None = None

    def update(done: int) -> None:
        nonlocal shown, first
        now = time.monotonic()
        first = first or (now, done)
        if now > max(started + 1, shown + 0.1) and done > first[1] and sys.stderr.isatty():
            shown, bar = now, "#" * (_WIDTH * done // total)
            left = _duration((total - done) * (now - first[0]) / (done - first[1]))
            sys.stderr.write(f"\r[{bar:<{_WIDTH}}] {done:,} of {total:,} rows, {left} left\x1b[K")
            sys.stderr.flush()

    try:
        yield update
    finally:
        with suppress(OSError):  # the terminal may have been closed
            sys.stderr.write("\r\x1b[K" * bool(shown))

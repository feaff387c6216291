"""A progress bar for long work on a terminal."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WIDTH = 30


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the rows done. The bar appears after a second."""
    started, shown = time.monotonic(), 0.0

    def update(done: int) -> None:
        nonlocal shown
        now = time.monotonic()
        if now > max(started + 1, shown + 0.1) and sys.stderr.isatty():
            shown, bar = now, "#" * (_WIDTH * done // total)
            sys.stderr.write(
                f"\r[{bar:<{_WIDTH}}] {done:,} of {total:,} rows, {now - started:.0f} s"
            )
            sys.stderr.flush()

    try:
        yield update
    finally:
        if shown:
            sys.stderr.write("\r\x1b[K")

"""Watching QuantLib's observables, and remembering what was read from them."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, TypeVar, final

import QuantLib as ql

T = TypeVar("T")

# A cache is emptied when it grows beyond this: readings for that many different contracts.
_MOST_ENTRIES = 256


def watch(callback: Callable[[], None], observables: Iterable[Any]) -> Any:
    """An observer that calls a bound method, without keeping the method's object alive."""
    method = weakref.WeakMethod(callback)

    def notify() -> None:
        if alive := method():
            alive()

    observer = ql.Observer(notify)
    for observable in observables:
        observer.registerWith(observable)
    return observer


@cache
def evaluation_date() -> Any:
    """An observable that fires when the evaluation date moves, which the bindings lack."""
    return ql.FlatForward(0, ql.NullCalendar(), 0.0, ql.Actual365Fixed())


@final
class Signal:
    """An observable that Python can fire."""

    def __init__(self) -> None:
        self.quote = ql.SimpleQuote(0.0)
        self._count = 0

    def fire(self) -> None:
        self._count += 1
        self.quote.setValue(self._count)


@final
class Cache:
    """Readings that hold until one of `observables` changes.

    QuantLib notifies observers in no particular order, and one of them may ask for a price at once.
    So whatever depends on these readings observes `changed`, which fires after they are forgotten.
    If it observes the `observables` as well, `changed` need not `always` fire.
    """

    def __init__(self, observables: Iterable[Any], always: bool = True) -> None:
        self._always = always
        self._known: dict[Any, Any] = {}
        self._signal = Signal()
        self.changed = self._signal.quote
        self._observer = watch(self._forget, observables)

    def _forget(self) -> None:
        known, self._known = self._known, {}
        if known or self._always:
            self._signal.fire()

    def get(self, key: Any, read: Callable[[], T]) -> T:
        known = self._known  # if reading sets off a notification, its result is not kept
        if key not in known:
            if len(known) > _MOST_ENTRIES:
                known.clear()
            known[key] = read()
        return known[key]

"""Asking a class who wrote one of its members."""

from functools import cache


@cache
def defining_class(cls: type, name: str) -> type:
    """The class from which `cls` gets its member `name`."""
    return next(base for base in cls.__mro__ if name in vars(base))

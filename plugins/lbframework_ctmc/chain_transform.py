"""`ChainTransformEngine` was released from here, and old pickles name this module."""

from typing import Any

from lbframework.discovery import engine_class


def __getattr__(name: str) -> Any:
    if name == "ChainTransformEngine":
        return engine_class("lb:chain_transform")
    raise AttributeError(f"module {__package__!r} has no attribute {name!r}")

"""Figures, for those who have matplotlib."""

from typing import Any

from .errors import InputError


def new_figure() -> Any:
    """An empty figure that belongs to no window, so that it works in scripts and notebooks."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError("drawing needs matplotlib, which the plot extra installs") from None
    return Figure(figsize=(8, 4.5), layout="constrained")

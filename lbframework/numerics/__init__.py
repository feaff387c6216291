"""Numerical building blocks that engines share. They are public: outside engines may use them."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

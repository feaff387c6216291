"""The installed processes and instruments."""

from collections.abc import Mapping
from types import MappingProxyType

from .. import discovery
from .instruments.base import LookbackInstrument
from .processes.base import StochasticProcess


def available_processes() -> Mapping[str, type[StochasticProcess]]:
    """Map each installed model's name to its process class."""
    return MappingProxyType(discovery.installed().classes["model"])


def available_instruments() -> Mapping[str, type[LookbackInstrument]]:
    """Map each installed instrument's class name to its class."""
    return MappingProxyType(discovery.installed().classes["instrument"])


def book_kinds() -> Mapping[str, type[LookbackInstrument]]:
    """Map each word of a book's `kind` column to the instrument that reads it."""
    return MappingProxyType(discovery.installed().classes["book kind"])

"""What lbframework raises and warns."""


class LookbackError(RuntimeError):
    """Base of every lbframework error; a RuntimeError, as QuantLib's are."""


class InputError(LookbackError):
    """An argument is missing, malformed or outside its domain."""


class UnsupportedError(LookbackError):
    """The input is sound, but the engine cannot price this contract under this model."""


class EffortError(UnsupportedError):
    """Raised with the name of an engine whose coarsest grids would take more than its effort."""

    def __str__(self) -> str:
        return f"{self.args[0]} would take too long; name that engine, or give auto more effort"


class PluginError(LookbackError):
    """A plugin failed to load, or two plugins claim one name."""


class AccuracyWarning(UserWarning):
    """The price comes with an error estimate above the tolerance asked for."""


class BoundsWarning(AccuracyWarning):
    """The price is one that no model allows, whatever its error estimate says."""


class FlattenedMarketWarning(UserWarning):
    """Curves or a smile were replaced by constants, because the engine needs constants."""


class BookNotice(UserWarning):
    """How a book or a market was read, where that might surprise: a column that was not used."""


class SmileFitWarning(UserWarning):
    """The local volatility misses the smile by over 0.001, or the quotes hold arbitrage."""


class PluginWarning(UserWarning):
    """A plugin failed to load; the others are in use."""

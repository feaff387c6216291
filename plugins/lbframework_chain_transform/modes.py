"""Old pickles name this module."""

from lbframework.models.modes import Modes as Modes

"""Old pickles name this module."""

from lbframework.results import RetiredGrid

Mesh = RetiredGrid

"""Old pickles name this module."""

from lbframework.models.variance_basis import Basis as Basis

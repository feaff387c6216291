"""Spectral elements in the price, with a column for each barrier level or each frequency."""

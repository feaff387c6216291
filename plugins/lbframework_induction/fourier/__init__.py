"""Fourier steps in the log price, as a propagator for a grid in the statistic."""

"""Finite differences in the price, as a propagator for a grid in the statistic."""

"""Finite differences in the price, with a column for each level of the statistic."""

"""Fitting a parametric model to Black volatilities."""

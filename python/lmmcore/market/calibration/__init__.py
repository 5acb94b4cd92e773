"""Fit a model to the market's volatilities."""

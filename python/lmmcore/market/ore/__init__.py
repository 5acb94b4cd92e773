"""Portfolios of the Open Source Risk Engine, as dated trades."""

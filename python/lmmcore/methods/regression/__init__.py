"""Longstaff-Schwartz regression, and its nested upper bound."""

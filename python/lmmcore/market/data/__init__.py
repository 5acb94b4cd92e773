"""Curves, volatilities and the market that holds them."""

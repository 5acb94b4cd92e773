"""Any product as one optimal stopping problem: the knots, the payoff, and samples of them."""

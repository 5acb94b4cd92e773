"""The default solvers, which bound a price from both sides."""

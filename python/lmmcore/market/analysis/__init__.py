"""Questions that take several prices: the term that gives a price, and why a price changed."""

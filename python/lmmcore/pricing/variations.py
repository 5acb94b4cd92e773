"""How a price changes with small changes in its product's terms, or its model's shifts."""

from collections.abc import Sequence

import numpy as np

from lmmcore.checks import Array
from lmmcore.pricing.greeks import stops
from lmmcore.pricing.result import Result
from lmmcore.products.protocol import Product
from lmmcore.stopping.streams import Stream


def term_changes(result: Result, products: Sequence[Product], paths: int) -> Array:
    """How much more each product is worth than the result's, whose schedule it shares.

    They take common paths, each of which stops where the result's policy does.
    """
    problem, changes = result._problem.quasi_random(), np.zeros(len(products))
    changed = [place for place, product in enumerate(products) if product != problem.product]
    if changed:
        gains = problem.claim.compare([products[place] for place in changed], problem.model)
        for run in problem.streams.pieces(problem.streams.run(Stream.GREEKS, paths)):
            changes[changed] += gains(
                problem.sample(run), stops(problem, result._solution.policy, run)
            )
    return changes * (problem.sign * problem.product.notional / paths)


def shift_delta(result: Result) -> Array | None:
    """[rate]: to a displaced model's shifts. It comes with the vegas, under a variance."""
    return result._shift_delta

"""Carry a price's derivatives back to the curve's quotes and the volatility quotes."""

from collections.abc import Sequence

import numpy as np

from lmmcore.checks import Array
from lmmcore.market.calibration.approximation import Vegas
from lmmcore.market.data.curves import BUMP
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.placement import Layout
from lmmcore.market.resolution import Resolved
from lmmcore.market.trades.trade import Trade
from lmmcore.pricing.result import Result
from lmmcore.pricing.variations import shift_delta, term_changes
from lmmcore.products.stoppable import Stoppable

_PER_BP = 1e-4 / BUMP
_TERM_PATHS = 2**16
_FEW_PATHS = (
    2**12
)  # where every quote values the whole trade on them, for a small part of its delta


def curve_deltas(trade: Trade, market: Market) -> dict[str, float]:
    """For a trade that the curve alone values."""
    value = trade.value(market)
    return {
        label: (trade.value(market.with_curve(curve)) - value) * _PER_BP
        for label, curve in market.curve.bumped.items()
    }


def deltas_and_vegas(
    trade: Trade, market: Market, resolved: Resolved, result: Result
) -> tuple[dict[str, float], dict[str, float]]:
    """Delta and vega per basis point of each quote.

    A curve quote moves the model's forwards; the weights of the product and of the fitted
    swaptions, where they hold a basis or a payment lag; their strikes' places on the smile; and
    through all those, the fitted volatilities.
    """
    assert result.delta is not None
    placed = [trade.placed(market.with_curve(curve)) for curve in market.curve.bumped.values()]
    products = [x.product(resolved.tenor.on(x.market)) for x in placed]
    paths = _FEW_PATHS if isinstance(resolved.product, Stoppable) else _TERM_PATHS
    of_terms = term_changes(result, products, paths) * _PER_BP
    to_variance = np.array(list((result.variance_delta or {}).values()))
    vegas = None if result.vega is None else Vegas(result.vega, shift_delta(result), to_variance)
    layouts = [x.layout() for x in placed]
    delta, vega = to_quotes(market, resolved, layouts, result.delta, vegas)
    return {
        label: x + y for (label, x), y in zip(delta.items(), of_terms.tolist(), strict=True)
    }, vega


def to_quotes(
    market: Market, resolved: Resolved, layouts: Sequence[Layout], delta: Array, vegas: Vegas | None
) -> tuple[dict[str, float], dict[str, float]]:
    """Per basis point of each quote, from any value's derivatives to the model.

    `layouts` are those on each of `market.curve.bumped`. What the curve does to a product's own
    weights is left to the caller.
    """
    markets = [market.with_curve(curve) for curve in market.curve.bumped.values()]
    tenors = [resolved.tenor.on(other) for other in markets]
    changes = (np.array([tenor.forwards for tenor in tenors]) - resolved.tenor.forwards) @ delta
    vega: dict[str, float] = {}
    if (fitted := resolved.calibrated) is not None and vegas is not None:
        basket, refit = fitted.basket, fitted.pull_back(vegas)
        for place, moved in enumerate(zip(tenors, markets, layouts, strict=True)):
            parts = zip(basket.on(*moved), basket.inputs, refit, strict=True)
            changes[place] += sum(np.vdot(after - before, slope) for after, before, slope in parts)
        vega = dict(
            zip(basket.labels, (1e-4 * refit.targets @ basket.shares).tolist(), strict=True)
        )
    return dict(zip(market.curve.bumped, (changes * _PER_BP + 0.0).tolist(), strict=True)), vega

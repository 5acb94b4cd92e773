"""Carry a price's derivatives back to the curve's quotes and the volatility quotes."""

import numpy as np

from lmmcore.market.calibration.approximation import Vegas
from lmmcore.market.data.curves import BUMP
from lmmcore.market.data.snapshot import Market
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
    markets = [market.with_curve(curve) for curve in market.curve.bumped.values()]
    moved = [(resolved._tenor.on(other), trade.placed(other)) for other in markets]
    forward_moves = np.array([tenor.forwards for tenor, _ in moved]) - resolved._tenor.forwards
    products = [placed.product(tenor) for tenor, placed in moved]
    paths = _FEW_PATHS if isinstance(resolved.product, Stoppable) else _TERM_PATHS
    changes = forward_moves @ result.delta + term_changes(result, products, paths)
    vega: dict[str, float] = {}
    if (fitted := resolved._calibrated) is not None:
        assert result.vega is not None
        to_variance = np.array(list((result.variance_delta or {}).values()))
        basket = fitted.basket
        refit = fitted.pull_back(Vegas(result.vega, shift_delta(result), to_variance))
        for place, (tenor, placed) in enumerate(moved):
            parts = zip(
                basket.on(tenor, placed.market, placed.layout()), basket.inputs, refit, strict=True
            )
            changes[place] += sum(np.vdot(after - before, slope) for after, before, slope in parts)
        vega = dict(
            zip(basket.labels, (1e-4 * refit.targets @ basket.shares).tolist(), strict=True)
        )
    return dict(zip(market.curve.bumped, (changes * _PER_BP + 0.0).tolist(), strict=True)), vega

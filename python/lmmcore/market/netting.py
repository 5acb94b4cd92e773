"""The exposure of dated swaps and swaptions, on one regular tenor where they can share paths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple
from warnings import warn

import numpy as np

from lmmcore import checks
from lmmcore.checks import Array
from lmmcore.errors import AccuracyWarning, InputError, naming
from lmmcore.frozen import saved_as, to_data
from lmmcore.market.calibration.settings import Calibration, HullWhite
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.legs import Coupon
from lmmcore.market.flows.placement import Coterminal, Layout
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.market.reading import text
from lmmcore.market.reading.text import Period
from lmmcore.market.resolution import Resolved, check_arguments, resolve_layout
from lmmcore.market.trades.trade import Trade
from lmmcore.model.tenor import MAX_RATES
from lmmcore.products.dated import CouponSwaps
from lmmcore.products.protocol import Product
from lmmcore.risk.books.portfolio import check_names
from lmmcore.risk.books.workers import collecting_warnings
from lmmcore.risk.exposure import netting
from lmmcore.risk.exposure.profile import checked_credit

_SHORTEST_PERIOD = timedelta(20)
_DISAGREEMENT = 0.02


@saved_as("DatedExposure")
@dataclass(frozen=True, eq=False, kw_only=True)
class Exposure:
    """A netting set's value V just after the payments and exercises of each date.

    Args:
        trades: Their ids.
        dates: Today, and the tenor's dates.
        expected_positive: The discounted mean of max(V, 0).
        expected_negative: The discounted mean of min(V, 0).
        expected_positive_stderr: Its standard error.
        expected_negative_stderr: Its standard error.
        quantile_level: The probability of `quantile`.
        quantile: Of V, not discounted.
        cva: None without a hazard rate.
        paths: How many were simulated.
        warnings: Each was also raised as an `AccuracyWarning`.
    """

    trades: tuple[str, ...]
    dates: tuple[date, ...]
    expected_positive: Array
    expected_negative: Array
    expected_positive_stderr: Array
    expected_negative_stderr: Array
    quantile_level: float
    quantile: Array
    cva: float | None
    paths: int
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        arrays = [name for name in vars(self) if name.startswith("expected") or name == "quantile"]
        vars(self).update({name: checks.plain(getattr(self, name)) for name in arrays})

    def to_dict(self) -> dict[str, Any]:
        """As `lmmcore price --json` has it."""
        return dict(to_data(self, typed=False))

    def checked_against(self, prices: Mapping[str, float]) -> Exposure:
        """With a warning if today's value is far from the sum of the trades' own prices."""
        if not prices.keys() >= set(self.trades):
            return self
        own, sides = (
            [prices[x] for x in self.trades],
            [self.expected_positive, self.expected_negative],
        )
        today = sides[0][0] + sides[1][0]
        noise = 3 * max(self.expected_positive_stderr[0], self.expected_negative_stderr[0])
        if (
            abs(today - sum(own))
            <= _DISAGREEMENT * max(sum(map(abs, own)), np.abs(sides).max()) + noise
        ):
            return self
        note = (
            f"on the regular tenor the trades are worth {today:,.6g} today, and on their own "
            f"{sum(own):,.6g}. Give a shorter `every`, or more iterations in [method]."
        )
        return replace(self, warnings=(*self.warnings, note))


def exposure(
    trades: Mapping[str, Trade],
    market: Market,
    model: Calibration | HullWhite = Calibration(),
    *,
    every: str | Period = "6M",
    quantile: float | str = 0.95,
    hazard_rate: float | str | None = None,
    recovery: float | str | None = None,
    paths: int | None = None,
    **options: Any,
) -> Exposure:
    """The exposure of the netting set `{id: trade}`, on dates `every` so often from spot.

    `hazard_rate` and `recovery` give the CVA. `paths` and `options` go to `lmmcore.exposure`.
    """
    check_names(trades)
    for trade in trades.values():
        check_arguments(trade, market, model)
    step, level, credit = checked_settings(
        trades, market, every, quantile, hazard_rate, recovery, paths
    )
    book = {}
    for name, trade in trades.items():
        with naming(name):
            placed = trade.struck(market).placed(market)
            notices = tuple(exercise.notice for exercise in placed.deal.live(market))
            if swaps := placed.swaps():
                book[name] = _Flows(placed.deal.size, swaps, notices)
    if not book:
        raise InputError("every trade of the netting set has expired. Give one that has not.")
    resolved = _regular_model([*book.values()], market, model, step)
    products = {}
    for name, flows in book.items():
        with naming(name):
            products[name] = flows.product(market, resolved._tenor)
    with collecting_warnings() as notes:
        found = netting.exposure(
            resolved.model, products, resolved.model.tenor, paths=paths, **options
        )
        quantiles, cva = found.quantile(level), credit and found.cva(*credit)
    for note in (warned := (*resolved.warnings, *notes)):
        warn(note, AccuracyWarning, stacklevel=2)
    return Exposure(
        trades=tuple(trades),
        dates=resolved.dates,
        **{name: value for name, value in vars(found).items() if name.startswith("expected")},
        quantile_level=level,
        quantile=quantiles,
        cva=cva,
        paths=found.paths,
        warnings=warned,
    )


def checked_settings(
    trades: Mapping[str, Trade],
    market: Market,
    every: object = "6M",
    quantile: object = 0.95,
    hazard_rate: object = None,
    recovery: object = None,
    paths: object = None,
) -> tuple[Period, float, tuple[float, float] | None]:
    """The step, the quantile's level, and the hazard rate with the recovery."""
    step, credit = text.months("every", every), None
    level = checks.positive("quantile", text.rate("quantile", quantile))
    if step.count > 12:
        raise InputError(f'every = {step} is too seldom. Give "1Y" or less.')
    if (hazard_rate is None) != (recovery is None):
        raise InputError("hazard_rate and recovery are both needed for the CVA. Give both.")
    if recovery is not None:
        credit = text.rate("hazard_rate", hazard_rate), text.rate("recovery", recovery)
        checked_credit(*credit, 1)
    if paths is not None:
        checks.integer("paths", paths, 2, netting.MAX_PATHS)
    for name, trade in trades.items():
        try:
            swaps = trade.struck(market).placed(market).swaps()
        except InputError:
            continue  # `exposure` will say why
        if swaps is None:
            raise InputError(
                f"trades includes {name!r}, a {type(trade).__name__}, and exposure is for swaps "
                "and swaptions. List the ids of those to net, as trades = [...]."
            )
    return step, level, credit


class _Flows(NamedTuple):
    size: float
    swaps: list[tuple[Coupon, ...]]
    notices: tuple[date, ...]

    def product(self, market: Market, tenor: DatedTenor) -> Product:
        coupons = list(dict.fromkeys(coupon for swap in self.swaps for coupon in swap))
        return CouponSwaps(
            tenor.weights(market, [[coupon] for coupon in coupons]) / abs(self.size),
            np.array([market.time(coupon.payment) for coupon in coupons]),
            np.array([[c in swap for c in coupons] for swap in map(set, self.swaps)]),
            tuple(map(market.time, self.notices)),
            notional=self.size,
        )


def _regular_model(
    book: Sequence[_Flows], market: Market, settings: Calibration | HullWhite, every: Period
) -> Resolved:
    """A model whose dates are `every` so often from spot, up to the last coupon's end."""
    today, spot = market.valuation_date, market.index.spot(market.valuation_date)
    ends = (coupon.end for flows in book for swap in flows.swaps for coupon in swap)
    last = max(today + _SHORTEST_PERIOD, *ends)
    dates: list[date] = []
    while True:
        day = market.index.advance(spot, replace(every, count=every.count * (len(dates) + 1)))
        if day > last - _SHORTEST_PERIOD:
            break
        dates.append(day)
    dates.append(last)
    if len(dates) > MAX_RATES:
        raise InputError(
            f"every = {every} makes {len(dates)} periods by {last}, and the limit is {MAX_RATES}. "
            "Give a longer one."
        )

    def nearest(day: date) -> date:
        return min(dates, key=lambda other: abs(other - day))

    # The fit holds most closely to the options' own swaptions, or else to what is left of the set.
    spans = [
        (nearest(min(c.start for c in swap)), nearest(max(c.end for c in swap)))
        for flows in book
        if flows.notices
        for swap in flows.swaps
    ]
    spans = [span for span in spans if span[0] < span[1]] or [(day, last) for day in dates[:-1]]
    layout = Layout(
        strike=None,
        dates=tuple(dates),
        coterminals=tuple(Coterminal(*span) for span in sorted(set(spans))),
    )
    return resolve_layout(lambda tenor: Product(), layout, market, settings)

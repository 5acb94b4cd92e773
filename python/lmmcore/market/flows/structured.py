"""A structured coupon's observation dates, and the swaps that it observes."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np

from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import Index, add_period
from lmmcore.market.conventions.quantlib import from_ql, ql, to_ql
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.legs import Coupon, Legs, Observation, forecasts, standard_swap
from lmmcore.market.reading.text import Period
from lmmcore.products.coupons import IndexCoupon, RangeAccrualCoupon, StructuredCoupon


@dataclass(frozen=True)
class Structure:
    coupon: StructuredCoupon
    past: tuple[tuple[date, float], ...]
    """By a period's start, the rate that its observations before today have earned."""
    dates: tuple[date, ...]
    """Those that the model needs to interpolate the index well."""
    observation: Observation = field(default_factory=Observation)

    @property
    def floats(self) -> bool:
        """Whether it is on each period's own floating rate."""
        return isinstance(self.coupon, IndexCoupon) and self.coupon.length is None

    def floating(self, coupon: Coupon) -> Coupon:
        """That period's index, on a notional of 1."""
        return replace(coupon, notional=1.0, rate=0.0, principal=0.0, observation=self.observation)

    def past_rate(self, market: Market, coupon: Coupon) -> float:
        start, terms = coupon.start, self.coupon
        rate = dict(self.past).get(start)
        if rate is None and isinstance(terms, IndexCoupon) and self.floats:
            (found,) = forecasts(market, [self.floating(coupon)]).values()
            return float(np.clip(terms.gearing * found.rate + terms.spread, *terms.limits))
        if rate is None:
            raise InputError(
                f"past_coupons lacks the period from {start}, which was observed before today. "
                f'Give the rate that it has earned so far: past_coupons = {{ {start} = "3.1%" }}.'
            )
        least, most = self.coupon.limits
        if not least <= rate <= most:
            raise InputError(
                f"past_coupons has {rate:g} for {start}, which this coupon cannot pay. Give a rate "
                f"from {least:g} to {most:g}."
            )
        return rate


@dataclass(frozen=True)
class Fixing:
    """An observation still to be made, which decides `share` of one coupon."""

    day: date
    share: float
    swaps: tuple[Legs, ...]


def fixings(market: Market, structure: Structure, coupon: Coupon) -> list[Fixing]:
    """Those from today on. Their shares fall short of 1 by what has been observed already."""
    index, today, terms = market.index, market.valuation_date, structure.coupon
    if structure.floats:
        return _own_rate(market, structure, coupon)
    if not isinstance(terms, RangeAccrualCoupon):
        day = index.add_business_days(coupon.start, -index.spot_days)
        return [Fixing(day, 1.0, _swaps(index, terms, coupon.start))] if day >= today else []
    # Daily observation is sampled over what is left of the period.
    first = max(coupon.start, today) if terms.observations is None else coupon.start
    left = (coupon.end - first).days
    if left <= 0:
        return []
    offsets = np.floor(terms.observed(left / 365) * left + 1e-9)
    share = left / (coupon.end - coupon.start).days / len(offsets)
    days = [first + timedelta(offset) for offset in offsets]
    return [
        Fixing(day, share, _swaps(index, terms, index.spot(day))) for day in days if day >= today
    ]


def _own_rate(market: Market, structure: Structure, coupon: Coupon) -> list[Fixing]:
    index, floating = market.index, structure.floating(coupon)
    if index.overnight:  # the model's rate moves on through its period, and has all but stopped
        day = coupon.end - timedelta(1)
    else:
        days = structure.observation.fixing_days
        days = index.standard.fixingDays() if days is None else days
        day = from_ql(index.standard.fixingCalendar().advance(to_ql(coupon.start), -days, ql.Days))
        day = index.adjust(coupon.start, "preceding") if days == 0 else day
    if day < market.valuation_date or (day in market.fixings and not index.overnight):
        return []
    return [
        Fixing(day, 1.0, (Legs((replace(floating, rate=1.0, observation=None),), (floating,)),))
    ]


def _swaps(index: Index, terms: StructuredCoupon, start: date) -> tuple[Legs, ...]:
    swaps = []
    for name, years in terms.lengths.items():
        length = index.tenor if years is None else Period(round(12 * years), "M")
        if length is None or (index.tenor and length.count < index.tenor.count):
            raise InputError(
                f"coupon.{name} = {length} names no rate on the {index.name} curve. Give the "
                f'length of a swap, such as "{index.tenor or "3M"}" or "10Y".'
            )
        swap = standard_swap(index, start, add_period(start, length))
        if length == index.tenor:
            # The term rate itself, which has its own day count.
            annuity = tuple(replace(c, observation=None, rate=1.0) for c in swap.floating)
            swap = replace(swap, fixed=annuity)
        swaps.append(swap)
    return tuple(swaps)

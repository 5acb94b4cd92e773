"""Schedules and coupons, and what the curve says that coupons are worth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise
from typing import Any

import numpy as np

from lmmcore.checks import Array
from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import (
    DAY_COUNTS,
    ICMA,
    ISDA_30E,
    ROLLS,
    Index,
    add_period,
    ql_period,
    year_fraction,
)
from lmmcore.market.conventions.quantlib import evaluation_date, from_ql, ql, to_ql
from lmmcore.market.data.snapshot import Market
from lmmcore.market.reading.text import Period

STUBS = ("short_front", "long_front", "short_back", "long_back")
SAME_DAYS = 7  # holidays move a date this far


@dataclass(frozen=True)
class Observation:
    """How a floating coupon reads its index. Days are business days."""

    lookback_days: int = 0
    lockout_days: int = 0
    observation_shift: bool = False
    fixing_days: int | None = None
    """A term rate's, if not the index's own."""


@dataclass(frozen=True)
class Coupon:
    """Pays notional × accrual × (`rate`, plus the index if it has an `observation`)."""

    start: date
    end: date
    payment: date
    day_count: str
    notional: float = 1.0
    rate: float = 0.0
    observation: Observation | None = None
    principal: float = 0.0
    """Repaid with it."""
    option: float = 0.0
    """1 for a caplet and −1 for a floorlet, whose strike is `rate`."""
    reference: tuple[date, date] | None = None
    """For Act/Act ICMA, the regular period that it is part of; for 30E/360 ISDA, the whole leg."""
    gearing: float = field(default=1.0, compare=False)
    """Already in `notional` and `rate`; kept to show them as the term sheet has them."""

    @property
    def accrual(self) -> float:
        if self.reference is None or self.day_count not in (ICMA, ISDA_30E):
            return year_fraction(self.day_count, self.start, self.end)
        start, end, first, last = map(to_ql, (self.start, self.end, *self.reference))
        if self.day_count == ICMA:
            return float(DAY_COUNTS[ICMA].yearFraction(start, end, first, last))
        return float(ql.Thirty360(ql.Thirty360.ISDA, last).yearFraction(start, end))

    def accrued(self, day: date) -> "Coupon":
        """Its interest up to that day."""
        return replace(self, end=min(max(day, self.start), self.end), principal=0.0)

    def geared(self, gearing: float) -> "Coupon":
        """Paying that multiple of the index, and `rate` once."""
        if gearing == 0:
            return replace(self, observation=None)
        return replace(
            self,
            notional=self.notional * gearing,
            rate=self.rate / gearing,
            gearing=self.gearing * gearing,
        )


@dataclass(frozen=True)
class Legs:
    """A swap's coupons. What is received has a positive notional."""

    fixed: tuple[Coupon, ...]
    floating: tuple[Coupon, ...]

    @property
    def coupons(self) -> tuple[Coupon, ...]:
        return self.fixed + self.floating

    def starting(self, start: date) -> "Legs":
        """The swap from `start` on. A period that is under way then becomes a stub."""
        fixed, floating = (
            tuple(c if c.start >= start else replace(c, start=start) for c in leg if c.end > start)
            for leg in (self.fixed, self.floating)
        )
        return Legs(fixed, floating)

    def whole_periods(self, day: date) -> "Legs":
        """Those that start on or after that day."""
        return Legs(*(tuple(c for c in x if c.start >= day) for x in (self.fixed, self.floating)))


def schedule(
    index: Index,
    start: date,
    end: date,
    frequency: Period,
    stub: str = "short_front",
    roll: str = "modified_following",
    end_of_month: bool = False,
) -> list[date]:
    """The adjusted dates that bound the periods."""
    rule = ql.DateGeneration.Backward if stub.endswith("front") else ql.DateGeneration.Forward
    if roll == "IMM":
        rule, end_of_month = ql.DateGeneration.ThirdWednesday, False
    span = to_ql(start), to_ql(end), ql_period(frequency)
    made = ql.Schedule(*span, index.calendar, ROLLS[roll], ROLLS[roll], rule, end_of_month)
    dates = [from_ql(day) for day in made]
    if end_of_month and frequency.unit == "M":
        # A month's last business day is its end, and leaves no stub up to its last calendar day.
        ends = [index.calendar.isEndOfMonth(to_ql(day)) for day in (start, end)]
        for place, near in ((0, 1), (-1, -2)):
            close = len(dates) > 2 and abs((dates[near] - dates[place]).days) <= SAME_DAYS
            if ends[place] and close:
                del dates[near]
        months = 12 * (end.year - start.year) + end.month - start.month
        if all(ends) and months % frequency.count == 0:
            return dates
    if stub == "long_front" and len(dates) > 2 and not made.isRegular(1):
        del dates[1]
    if stub == "long_back" and len(dates) > 2 and not made.isRegular(len(dates) - 1):
        del dates[-2]
    return dates


def leg(
    index: Index,
    dates: Sequence[date],
    day_count: str,
    payment_lag: int,
    observation: Observation | None = None,
    roll: str = "modified_following",
    frequency: Period | None = None,
) -> tuple[Coupon, ...]:
    """Coupons of notional 1 and rate 0. Act/Act ICMA needs their `frequency`."""
    paying = "following" if roll == "unadjusted" else roll
    payments = [
        index.add_business_days(end, payment_lag) if payment_lag else index.adjust(end, paying)
        for end in dates[1:]
    ]
    spans: Sequence[tuple[date, date] | None] = [None] * len(payments)
    if day_count == ICMA and frequency:
        spans = regular_periods(index, dates, frequency, roll)
    elif day_count == ISDA_30E:
        spans = [(dates[0], dates[-1])] * len(payments)
    return tuple(
        Coupon(start, end, payment, day_count, observation=observation, reference=span)
        for (start, end), payment, span in zip(pairwise(dates), payments, spans, strict=True)
    )


def regular_periods(
    index: Index, dates: Sequence[date], frequency: Period, roll: str
) -> list[tuple[date, date]]:
    """Each period itself; or for a stub, the regular one that shares its inner date."""
    spans, back = list(pairwise(dates)), replace(frequency, count=-frequency.count)
    month_ends = len(dates) > 3 and all(ql.Date.isEndOfMonth(to_ql(x)) for x in dates[1:-1])

    def moved(day: date, period: Period) -> date:
        day = add_period(day, period)
        return index.adjust(from_ql(ql.Date.endOfMonth(to_ql(day))) if month_ends else day, roll)

    for place, (start, end) in enumerate(spans):
        early, late = moved(end, back), moved(start, frequency)
        slack = 0 if roll == "unadjusted" else SAME_DAYS if roll == "IMM" else 4
        if min(abs((early - start).days), abs((late - end).days)) > slack:
            spans[place] = (start, late) if place else (early, end)
    return spans


@dataclass(frozen=True)
class Forecast:
    rate: float
    fixing_date: date
    """For an overnight index, the last of the period."""
    known: bool


def forecasts(market: Market, coupons: Iterable[Coupon]) -> dict[Coupon, Forecast]:
    """The index's rate for each floating coupon, from past fixings and the curve."""
    today, found = market.valuation_date, {}
    with evaluation_date(today):
        index = market.index.linked(market.curve.handle())
        try:
            for coupon in dict.fromkeys(c for c in coupons if c.observation):
                built, fixing_dates = _quantlib_coupon(market, index, coupon)
                for day in (day for day in fixing_dates if day <= today):
                    if day in market.fixings:
                        index.addFixing(to_ql(day), market.fixings[day], True)
                    elif day < today:
                        raise InputError(
                            f"the {market.index.name} fixing of {day} is missing, and the coupon "
                            f"paid on {coupon.payment} needs it. Add it to the fixings."
                        )
                last = fixing_dates[-1]
                found[coupon] = Forecast(built.rate(), last, last in market.fixings)
        except RuntimeError as error:
            raise InputError(f"a {market.index.name} coupon cannot be forecast: {error}.") from None
        finally:
            index.clearFixings()
    return found


def _quantlib_coupon(market: Market, index: Any, coupon: Coupon) -> tuple[Any, list[date]]:
    """The coupon, with its fixing dates; for one far ahead, only the last."""
    rules, start, end = coupon.observation, to_ql(coupon.start), to_ql(coupon.end)
    assert rules is not None
    if not market.index.overnight:
        days, dates = [] if rules.fixing_days is None else [rules.fixing_days], [start, end]
        (flow,) = ql.IborLeg(
            [1.0], ql.Schedule(dates), index, fixingDays=days, withIndexedCoupons=False
        )
        built = ql.as_floating_rate_coupon(flow)
        return built, [from_ql(built.fixingDate())]
    built = ql.OvernightIndexedCoupon(
        *(end, 1.0, start, end, index, 1.0, 0.0, start, end),
        *(DAY_COUNTS[market.index.day_count], False, ql.RateAveraging.Compound),
        *(rules.lookback_days, rules.lockout_days, rules.observation_shift),
    )
    if (coupon.start - market.valuation_date).days > 7 + 3 * rules.lookback_days:
        return built, [from_ql(built.fixingDate())]
    return built, [from_ql(day) for day in built.fixingDates()]


def bond_values(market: Market, coupons: Sequence[Coupon]) -> Array:
    """[coupon, 3]: today's value of bonds to its start, end and payment date that stand for it.

    With a deterministic basis, 1 + τ·rate is a constant times P(start)/P(end). A floating coupon
    therefore moves as a bond bought to its start and one sold to its end, of equal value today.
    """
    rates = forecasts(market, coupons)
    discounts = market.discounting.discounts([coupon.payment for coupon in coupons])
    values = np.zeros((len(coupons), 3))
    for row, coupon, discount in zip(values, coupons, discounts, strict=True):
        forecast, scale = rates.get(coupon), coupon.notional * coupon.accrual * discount
        row[2] = scale * (coupon.rate + (forecast.rate if forecast else 0.0))
        row[2] += coupon.principal * discount
        if forecast and not forecast.known:
            length = year_fraction(market.index.day_count, coupon.start, coupon.end)
            row[0] = scale * (1 / length + forecast.rate)
            row[1] = -row[0]
    return values


def present_value(market: Market, coupons: Iterable[Coupon]) -> float:
    """Of the coupons paid after today."""
    unpaid = [coupon for coupon in coupons if coupon.payment > market.valuation_date]
    return float(bond_values(market, unpaid)[:, 2].sum())


def par_rate(market: Market, legs: Legs) -> float:
    annuity = present_value(market, (replace(coupon, rate=1.0) for coupon in legs.fixed))
    if annuity == 0:
        raise InputError('the swap has no payment left, so "ATM" has no meaning. Give the strike.')
    return -present_value(market, legs.floating) / annuity


def standard_swap(index: Index, start: date, end: date) -> Legs:
    """The swap under a quoted swaption: both legs received, and a fixed rate of 1."""
    fixed_dates = schedule(index, start, end, index.fixed_frequency)
    floating_dates = schedule(index, start, end, index.tenor or index.fixed_frequency)
    fixed = leg(index, fixed_dates, index.fixed_day_count, index.payment_lag)
    floating = leg(index, floating_dates, index.day_count, index.payment_lag, Observation())
    return Legs(tuple(replace(coupon, rate=1.0) for coupon in fixed), floating)

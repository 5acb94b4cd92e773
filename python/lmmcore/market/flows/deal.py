"""What every trade comes to: legs of dated flows, and a right to enter or to cancel them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import pairwise

from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import YEAR, Index
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.legs import SAME_DAYS, Coupon, Legs
from lmmcore.market.flows.structured import Structure
from lmmcore.market.reading.text import Period

LONG_NOTICE = 65  # calendar days
_AMERICAN_DATES, _AMERICAN_DAYS = 60, (7, 93)


@dataclass(frozen=True)
class Exercise:
    notice: date
    start: date
    """The first day of what is entered or cancelled."""
    fee: float = 0.0
    """Paid by the holder on `start`."""
    fee_date: date | None = None
    """If the fee is paid on another day."""
    strike: float | None = None
    """Of all that it enters, if that is not the legs' own."""

    def fee_at_start(self, market: Market) -> float:
        paid, start = market.discounting.discounts([self.fee_date or self.start, self.start])
        return float(self.fee * paid / start)


@dataclass(frozen=True)
class Right:
    exercises: tuple[Exercise, ...]
    """Past ones too."""
    enters: bool
    """False if it cancels."""
    by_issuer: bool = False
    settlement: str = "physical"
    whole_periods: bool = False
    """Whether it takes the periods that start from its notice on, and not a stub of any."""


@dataclass(frozen=True, kw_only=True)
class Deal:
    legs: Legs
    """As the buyer has them."""
    size: float
    """The largest notional; negative if the trade is sold."""
    strike: float | tuple[float, ...] | None
    right: Right | None = None
    structure: Structure | None = None
    """What the first leg pays in place of a fixed rate."""
    step: Period = YEAR
    """Between the model's dates, where those must run on past the legs' own."""
    notes: tuple[str, ...] = ()
    premiums: tuple[tuple[date, float], ...] = ()
    """What the buyer pays whatever happens, and when."""
    is_note: bool = False
    credit_spread: float = 0.0
    """Over the discount curve, continuously compounded."""

    def entered(self, exercise: Exercise) -> Legs:
        """What that exercise enters or cancels."""
        assert self.right is not None
        if self.right.whole_periods:
            return self.legs.whole_periods(exercise.notice)
        legs = self.legs.starting(exercise.start)
        if exercise.strike is None:
            return legs
        return replace(legs, fixed=tuple(replace(c, rate=exercise.strike) for c in legs.fixed))

    def credit_factor(self, market: Market, day: date) -> float:
        """What the credit spread leaves of an amount that is paid that day."""
        return math.exp(-self.credit_spread * market.time(day))

    def less_credit(self, market: Market, legs: Legs) -> Legs:
        def reduced(c: Coupon) -> Coupon:
            left = self.credit_factor(market, c.payment)
            return replace(c, notional=c.notional * left, principal=c.principal * left)

        return Legs(*(tuple(map(reduced, leg)) for leg in (legs.fixed, legs.floating)))

    def live(self, market: Market) -> list[Exercise]:
        exercises = self.right.exercises if self.right else ()
        return [exercise for exercise in exercises if exercise.notice >= market.valuation_date]


def next_start(legs: Legs, notice: date) -> date:
    """The first day, on or after notice is given, on which a period of either leg starts."""
    starts = sorted({coupon.start for coupon in legs.coupons})
    later = [start for start in starts if start >= notice]
    if not later:
        raise InputError(
            f"the exercise on {notice} is after the last period starts, on {starts[-1]}. "
            "Exercise earlier, or give a later maturity. A note is repaid between coupons on its "
            "call_dates."
        )
    missed = [start for start in starts if 0 < (notice - start).days <= 7]
    if missed and (later[0] - notice).days > 7:
        raise InputError(
            f"the exercise on {notice} is just after a period starts on {missed[-1]}, so its swap "
            f"would start only on {later[0]}. Give a date on or before {missed[-1]}."
        )
    return later[0]


def into_whole_periods(legs: Legs, notices: Sequence[date]) -> list[Exercise]:
    """QuantLib's and ORE's meaning. A notice after the last period starts takes nothing."""
    starts = sorted({coupon.start for coupon in legs.coupons})
    return [
        Exercise(notice, next(start for start in starts if start >= notice))
        for notice in notices
        if notice <= starts[-1]
    ]


def inside_periods(market: Market, legs: Legs, exercises: list[Exercise]) -> tuple[str, ...]:
    begun = min(coupon.start for coupon in legs.coupons)
    for exercise in (e for e in exercises if e.notice >= max(market.valuation_date, begun)):
        taken = legs.whole_periods(exercise.notice)
        starts = [
            min((c.start for c in x), default=date.max) for x in (taken.fixed, taken.floating)
        ]
        late = (exercise.start - exercise.notice).days > LONG_NOTICE
        if late or (legs.fixed and legs.floating and abs((starts[0] - starts[1]).days) > SAME_DAYS):
            return (
                f"the exercise on {exercise.notice} is inside a period. It takes only "
                f"each leg's periods that have not begun, the first from {exercise.start}, as "
                "in QuantLib and ORE.",
            )
    return ()


def best_notices(legs: Legs, first: date, last: date) -> list[date]:
    """Of an American right to whole periods. Waiting costs nothing until a period starts."""
    return sorted({last, *(c.start for c in legs.coupons if first <= c.start <= last)})


def dense_dates(
    index: Index, bounds: Sequence[date], first: date, last: date
) -> tuple[list[date], str]:
    """The days that stand for every day from `first` to `last`, and a warning that states them.

    They hold the `bounds` of the periods, where the value of exercise has its peaks.
    """
    step = min(max((last - first).days / _AMERICAN_DATES, _AMERICAN_DAYS[0]), _AMERICAN_DAYS[1])
    days = {first, last, *(day for day in bounds if first < day < last)}
    for before, after in pairwise(sorted(days)):
        gap = (after - before).days
        parts = math.ceil(gap / step - 0.25)
        inner = (index.adjust(before + timedelta(gap * n // parts)) for n in range(1, parts))
        days |= {day for day in inner if before < day < after}
    return sorted(days), (
        f"the American right is priced on {len(days)} dates from {first} to {last}, about "
        f"{step:.0f} days apart. That undervalues it, and the interval leaves this out: by about "
        "0.3% to 0.7% of the option's value, as measured at the money."
    )

"""What a term sheet tells the pricer, and the terms that all trades share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Self, TypeAlias

import numpy as np
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Array
from lmmcore.documented import Documented
from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import ROLLS, add_period
from lmmcore.market.conventions.quantlib import from_ql, to_ql
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.cancelling import Cancelling
from lmmcore.market.flows.caplets import Strip
from lmmcore.market.flows.deal import Deal
from lmmcore.market.flows.entering import Entering
from lmmcore.market.flows.legs import STUBS, Coupon, leg, schedule
from lmmcore.market.flows.placement import Placement
from lmmcore.market.reading import text
from lmmcore.market.reading.text import Period

When: TypeAlias = date | str | Period
Rates: TypeAlias = float | str | Sequence[float | str] | Array | Tensor
Amounts: TypeAlias = Rates
MAX_LAG_DAYS = 30


@dataclass(frozen=True)
class Trade(Documented):
    """A term sheet, such as `BermudanSwaption`. Its fields are also its keys in a job file."""

    def struck(self, market: Market) -> Trade:
        """With "ATM" as today's number, which then stays put when the curve is moved."""
        return self

    def deal(self, market: Market) -> Deal:
        """The struck trade's legs and rights."""
        raise NotImplementedError

    def placed(self, market: Market) -> Placement:
        deal = self.deal(market)
        if deal.right:
            return (Entering if deal.right.enters else Cancelling)(deal, market)
        return (Strip if any(c.option for c in deal.legs.floating) else Placement)(deal, market)

    def value(self, market: Market) -> float:
        """The price of a trade that the curve alone values."""
        placed = self.placed(market)
        return math.copysign(1, placed.deal.size) * placed.bought_value() + 0.0

    def _check(self, name: str, read: Any, *limits: object, optional: bool = False) -> None:
        """Replace a field by its checked value."""
        value = getattr(self, name)
        if value is not None or not optional:
            vars(self)[name] = read(name, value, *limits)


@dataclass(frozen=True, kw_only=True)
class PeriodicTrade(Trade):
    """A trade with a notional for each period, from `start` to its maturity.

    Args:
        notional: One, or one for each fixed period. Negative is sold.
        start: A date, or a period from spot. The default is spot.
        length: A period from the start, such as "9Y".
        maturity: In place of `length`: a date, or a period from spot.
        payment_lag: Business days from a period's end to its payment.
        stub: "short_front", "long_front", "short_back" or "long_back".
        roll: "modified_following", "following", "preceding" or "unadjusted".
        end_of_month: Keep dates on month ends. By default, only for an overnight index and a start
            on a month's last business day.
    """

    notional: Amounts = 1.0
    start: When | None = None
    length: str | Period | None = None
    maturity: When | None = None
    payment_lag: int | None = None
    stub: str = "short_front"
    roll: str = "modified_following"
    end_of_month: bool | None = None

    def __post_init__(self) -> None:
        self._check("notional", text.one_or_many, text.amount)
        notionals = self._notionals
        if not any(notionals) or min(notionals) < 0 < max(notionals):
            raise InputError(
                f"notional = {checks.show(self.notional)} is zero or changes sign. "
                "Give a positive one to buy, or a negative one to sell."
            )
        self._check("start", text.day_or_period, optional=True)
        self._check("length", text.period, optional=True)
        self._check("maturity", text.day_or_period, optional=True)
        if (self.length is None) == (self.maturity is None):
            raise InputError(
                'length or maturity is needed, but not both. Give such as length = "9Y".'
            )
        self._check("payment_lag", checks.integer, 0, MAX_LAG_DAYS, optional=True)
        self._check("stub", text.word, STUBS)
        self._check("roll", text.word, ROLLS)
        self._check("end_of_month", text.flag, optional=True)

    @property
    def _notionals(self) -> tuple[float, ...]:
        return each("notional", self.notional, np.size(self.notional), "periods")

    @property
    def _size(self) -> float:
        """The largest notional, with its sign."""
        return max(self._notionals, key=abs)

    def _start(self, market: Market) -> date:
        if isinstance(self.start, date):
            return self.start
        spot = market.index.spot(market.valuation_date)
        return (
            spot if self.start is None else market.index.advance(spot, text.period("", self.start))
        )

    def _dates(self, market: Market, frequency: Period) -> list[date]:
        index, start = market.index, self._start(market)
        if isinstance(self.maturity, date):
            end = self.maturity
        elif self.maturity is not None:
            end = add_period(index.spot(market.valuation_date), text.period("", self.maturity))
        else:
            end = add_period(start, text.period("", self.length))
        month_ends = self.end_of_month
        from_month_end = index.calendar.isEndOfMonth(to_ql(start))
        if month_ends is None:
            month_ends = index.overnight and from_month_end
        in_months = isinstance(self.length, Period) and self.length.unit == "M"
        if month_ends and from_month_end and in_months:
            end = from_ql(index.calendar.endOfMonth(to_ql(end)))
        if index.adjust(end, self.roll) <= index.adjust(start, self.roll):
            raise InputError(f"maturity = {end} is not after start = {start}. Give a later one.")
        market.curve.check_reaches(end)
        return schedule(index, start, end, frequency, self.stub, self.roll, month_ends)

    def _fixed_leg(
        self,
        market: Market,
        frequency: Period,
        day_count: str | None,
        sign: float,
        name: str,
        rates: object,
    ) -> tuple[Coupon, ...]:
        index, dates = market.index, self._dates(market, frequency)
        count, what = len(dates) - 1, "fixed periods" if name == "strike" else "periods"
        coupons = leg(
            index, dates, day_count or index.fixed_day_count, self._lag(market), None, self.roll
        )
        notionals = each("notional", self.notional, count, "fixed periods")
        terms = zip(coupons, notionals, each(name, rates, count, what), strict=True)
        return tuple(replace(c, notional=sign * abs(size), rate=rate) for c, size, rate in terms)

    def _lag(self, market: Market) -> int:
        return market.index.payment_lag if self.payment_lag is None else self.payment_lag

    def _moved_dates(self, first: date, last: date) -> tuple[str, ...]:
        """Say so if a date that the user gave is not the one in the schedule."""
        return tuple(
            f"{name} = {given} is not a business day or month end, and rolls to {used}."
            for name, given, used in (
                ("start", self.start, first),
                ("maturity", self.maturity, last),
            )
            if isinstance(given, date) and given != used
        )


@dataclass(frozen=True, kw_only=True)
class StruckTrade(PeriodicTrade):
    """A trade with a strike.

    Args:
        strike: A rate such as 0.04 or "4%", one for each fixed period, "ATM" or "ATM+50bp".
    """

    strike: Rates

    def __post_init__(self) -> None:
        if isinstance(self.strike, str):
            self._check("strike", text.strike)
        else:
            self._check("strike", text.one_or_many, text.rate)
        super().__post_init__()

    def struck(self, market: Market) -> Self:
        if not isinstance(self.strike, str):
            return self
        forward = replace(self, strike=0.0)._forward_rate(market)
        return replace(self, strike=forward + text.atm_offset(self.strike))

    @property
    def _rates(self) -> float | tuple[float, ...]:
        assert isinstance(self.strike, float | tuple), "the trade is not struck"
        return self.strike

    def _forward_rate(self, market: Market) -> float:
        raise NotImplementedError


def each(name: str, value: Any, count: int, what: str) -> tuple[float, ...]:
    """One value for each of `count` things, from one for all or a list."""
    if not isinstance(value, tuple):
        return (value,) * count
    if len(value) != count:
        raise InputError(f"{name} has {len(value)} entries for {count} {what}. Give one for each.")
    return value

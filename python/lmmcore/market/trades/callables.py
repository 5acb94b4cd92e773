"""Dated callable notes and cancellable swaps."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from lmmcore.checks import Numbers
from lmmcore.errors import InputError
from lmmcore.market.conventions import indices
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal, Right
from lmmcore.market.flows.legs import Coupon, Legs
from lmmcore.market.flows.structured import Structure
from lmmcore.market.reading import text
from lmmcore.market.reading.text import Period
from lmmcore.market.trades.coupons import read_coupon, read_past_coupons
from lmmcore.market.trades.exercises import BermudanTerms, with_fees
from lmmcore.market.trades.swaps import FloatingTerms
from lmmcore.market.trades.trade import Amounts, Rates, each
from lmmcore.products.callables import checked_call_prices
from lmmcore.products.coupons import RangeAccrualCoupon, StructuredCoupon
from lmmcore.products.protocol import side_sign

_RANGE_MONTHS = 3  # the longest period of the model, which interpolates the index between its dates


@dataclass(frozen=True, kw_only=True)
class _Callable(BermudanTerms):
    """A leg of coupons that one party may end.

    Args:
        coupon: A rate, one for each period, a `CmsSpreadCoupon` or `RangeAccrualCoupon`, or a dict
            with a "type" and such a coupon's arguments.
        frequency: The coupon's; by default that of the standard swap's fixed leg.
        day_count: The coupon's, with the same default.
        past_coupons: By a period's start, the rate that its observations before today have earned.
        exercise_dates: The days on which notice is given; [] for no exercise. By default the trade
            can end on each coupon date.
    """

    coupon: Rates | StructuredCoupon | Mapping[str, object]
    frequency: str | Period | None = None
    day_count: str | None = None
    past_coupons: Mapping[Any, float | str] | tuple[tuple[date, float], ...] | None = None

    def __post_init__(self) -> None:
        never = isinstance(self.exercise_dates, list | tuple) and not self.exercise_dates
        if never and (self.exercise_every, self.first_exercise, self.notice_days) != (None,) * 3:
            raise InputError(
                "exercise_dates = [] means no exercise. Leave out exercise_every, "
                "first_exercise and notice_days."
            )
        vars(self).update({"exercise_dates": None} if never else {})
        super().__post_init__()
        vars(self).update({"exercise_dates": ()} if never else {})
        self._check("coupon", read_coupon)
        self._check("frequency", text.months, optional=True)
        self._check("day_count", indices.day_count, optional=True)
        self._check("past_coupons", read_past_coupons, optional=True)

    def _frequency(self, market: Market) -> Period:
        return text.period("", self.frequency or market.index.fixed_frequency)

    def _coupons(self, market: Market, sign: float) -> tuple[Coupon, ...]:
        rates = 0.0 if isinstance(self.coupon, StructuredCoupon) else self.coupon
        return self._fixed_leg(
            market, self._frequency(market), self.day_count, sign, "coupon", rates
        )

    def _exercises(self, market: Market, legs: Legs) -> list[tuple[date, date]]:
        pairs = super()._exercises(market, Legs(legs.fixed, ()))
        if self.exercise_dates is None and self.first_exercise is None:
            pairs = pairs[1:]
        for _, start in pairs:
            if all(coupon.start != start for coupon in legs.fixed):
                raise InputError(
                    f"exercise_every and first_exercise end the trade on {start}, inside a coupon "
                    "period. Give multiples of the frequency."
                )
        return pairs

    def _deal(self, market: Market, legs: Legs, right: Right) -> Deal:
        step, structure = self._frequency(market), None
        if isinstance(self.coupon, RangeAccrualCoupon):
            step = Period(math.gcd(step.count, _RANGE_MONTHS), "M")
        if isinstance(self.coupon, StructuredCoupon):
            past = read_past_coupons("past_coupons", self.past_coupons or ())
            structure = Structure(self.coupon, past, tuple(self._dates(market, step)))
        return Deal(
            legs=legs,
            size=self._size,
            strike=self.coupon if isinstance(self.coupon, float | tuple) else None,
            right=right,
            structure=structure,
            step=step,
            notes=self._moved_dates(legs.fixed[0].start, legs.fixed[-1].end),
        )


@dataclass(frozen=True, kw_only=True)
class CallableNote(_Callable):
    """The holder's value, accrued interest included, of a note that the issuer may call.

    Where the notional falls, the difference is repaid.

    Args:
        call_price: Times the notional outstanding, paid just after that date's coupon: one, or one
            for each exercise.
    """

    payment_lag: int | None = 0
    call_price: Numbers = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["call_price"] = checked_call_prices(self.call_price)

    def deal(self, market: Market) -> Deal:
        coupons = self._coupons(market, 1.0)
        owed = {coupon.start: coupon.notional for coupon in coupons}
        legs = Legs(
            tuple(replace(c, principal=c.notional - owed.get(c.end, 0)) for c in coupons), ()
        )
        pairs = self._exercises(market, legs)
        prices = each("call_price", self.call_price, len(pairs), "exercise dates")
        fees = tuple(-price * owed[start] for (_, start), price in zip(pairs, prices, strict=True))
        return self._deal(market, legs, Right(with_fees(pairs, fees), enters=False, by_issuer=True))


@dataclass(frozen=True, kw_only=True)
class CancellableSwap(_Callable, FloatingTerms):
    """The index plus `spread` against the coupon. The holder may cancel the periods not yet begun.

    Args:
        exercise_fee: Money that the holder pays on cancelling: one, or one for each exercise.
    """

    exercise_fee: Amounts = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("exercise_fee", text.one_or_many, text.amount)

    def deal(self, market: Market) -> Deal:
        coupons = self._coupons(market, -side_sign(self.side))
        legs = self._against_floating(market, coupons, self._frequency(market))
        exercises = with_fees(self._exercises(market, legs), self.exercise_fee)
        return self._deal(market, legs, Right(exercises, enters=False))

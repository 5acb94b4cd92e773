"""Take a QuantLib swaption as a dated trade."""

from dataclasses import dataclass
from typing import Any

from lmmcore.checks import show
from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import DAY_COUNTS
from lmmcore.market.conventions.quantlib import from_ql, ql
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal, Exercise, Right, next_start
from lmmcore.market.flows.legs import Coupon, Legs, Observation
from lmmcore.market.trades.trade import Trade


@dataclass(frozen=True)
class _Converted(Trade):
    converted: Deal
    index_name: str

    def deal(self, market: Market) -> Deal:
        if not market.index.answers_to(self.index_name):
            raise InputError(
                f"the swaption is on {self.index_name}, and the curve is for {market.index.name}. "
                "Give the curve of its index."
            )
        market.curve.check_reaches(self.converted.legs.fixed[-1].end)
        return self.converted


def from_quantlib(swaption: Any) -> Trade:
    """A European or Bermudan `ql.Swaption`, coupon for coupon. Its curves are not used."""
    if not isinstance(swaption, ql.Swaption):
        raise InputError(f"swaption = {show(swaption)} is not a QuantLib Swaption. Give one.")
    if swaption.exercise().type() == ql.Exercise.American:
        raise InputError(
            "the swaption has American exercise. Give its dates as a BermudanExercise."
        )
    if swaption.settlementMethod() == ql.Settlement.ParYieldCurve:
        raise InputError(
            "the swaption settles on the par yield curve, which is not priced. "
            "Give physical or collateralised cash settlement."
        )
    swap = swaption.underlying()
    sign = 1.0 if swap.type() == ql.Swap.Payer else -1.0
    fixed = [ql.as_fixed_rate_coupon(flow) for flow in swap.fixedLeg()]
    floating = [ql.as_floating_rate_coupon(flow) for flow in swap.floatingLeg()]
    legs = Legs(
        tuple(_coupon(coupon, -sign, coupon.rate(), None) for coupon in fixed),
        tuple(_coupon(coupon, sign, coupon.spread(), _observation(coupon)) for coupon in floating),
    )
    notices = [from_ql(day) for day in swaption.exercise().dates()]
    exercises = tuple(Exercise(notice, next_start(legs, notice)) for notice in notices)
    for exercise in exercises:
        # QuantLib would enter each leg at its own next date, and we at one date with a stub.
        if not all(exercise.start in [c.start for c in leg] for leg in (legs.fixed, legs.floating)):
            raise InputError(
                f"the exercise on {exercise.notice} enters the two legs on different dates. "
                "Exercise only ahead of dates that they share."
            )
    size = max(abs(coupon.notional) for coupon in legs.coupons)
    deal = Deal(
        legs=legs, size=size, strike=legs.fixed[0].rate, right=Right(exercises, enters=True)
    )
    index = floating[0].index()
    return _Converted(deal, f"{index.familyName()}{index.tenor()}")


def _coupon(coupon: Any, sign: float, rate: float, observation: Observation | None) -> Coupon:
    names = [name for name, counter in DAY_COUNTS.items() if counter == coupon.dayCounter()]
    if not names:
        raise InputError(
            f"the day count {coupon.dayCounter().name()} is not known. "
            f"Use one of {', '.join(DAY_COUNTS)}."
        )
    start, end, payment = map(
        from_ql, (coupon.accrualStartDate(), coupon.accrualEndDate(), coupon.date())
    )
    return Coupon(start, end, payment, names[0], sign * coupon.nominal(), rate, observation)


def _observation(coupon: Any) -> Observation:
    overnight = ql.as_overnight_indexed_coupon(coupon)
    if overnight is None:
        return Observation()
    if overnight.averagingMethod() != ql.RateAveraging.Compound:
        raise InputError("the swap averages its overnight rate. Give one that compounds it.")
    return Observation(
        overnight.fixingDays(), overnight.lockoutDays(), overnight.applyObservationShift()
    )

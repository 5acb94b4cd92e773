"""A note, a structured leg or a right to cancel the legs, as payments on a model's tenor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from lmmcore.checks import Array
from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import YEAR, add_period
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal, Exercise
from lmmcore.market.flows.legs import Coupon, Legs, forecasts, present_value
from lmmcore.market.flows.placement import SAME_DAYS, Coterminal, Layout, Placement
from lmmcore.market.flows.structured import Fixing, fixings
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.market.reading.text import Period
from lmmcore.products.dated import CallablePayments
from lmmcore.products.protocol import Product


@dataclass(frozen=True)
class CouponPeriod:
    """What is paid at the end of one coupon period, as the buyer has it."""

    coupon: Coupon
    amount: float
    """What is known today: principal, and coupon."""
    fixings: Sequence[Fixing] = ()


class Cancelling(Placement):
    def __init__(self, deal: Deal, market: Market) -> None:
        super().__init__(deal, market)
        today, legs = market.valuation_date, self._discounted.legs
        others = [coupon for coupon in legs.floating if coupon.payment > today]
        self.periods = [self._period(c) for c in legs.fixed if c.payment > today] + [
            CouponPeriod(c, c.principal + c.notional * c.accrual * c.rate)
            for c in others
            if not c.observation
        ]
        self.floating = [coupon for coupon in others if coupon.observation]
        self.exercises = self._discounted.live(market)

    @cached_property
    def _discounted(self) -> Deal:
        deal = self.deal
        if not deal.credit_spread:
            return deal

        legs = deal.less_credit(self.market, deal.legs)
        if deal.right is None:
            return replace(deal, legs=legs)
        paid = {coupon.end: coupon.payment for coupon in legs.fixed}
        calls = (
            replace(e, fee=e.fee * deal.credit_factor(self.market, paid.get(e.start, e.start)))
            for e in deal.right.exercises
        )
        return replace(deal, legs=legs, right=replace(deal.right, exercises=tuple(calls)))

    def _layout(self) -> Layout:
        accrued = self._accrued_interest() if self.deal.is_note else None
        return replace(self._dated_layout(), accrued_interest=accrued)

    def _accrued_interest(self) -> float:
        """Up to today, of the coupons not yet paid."""
        deal, market, today, total = self.deal, self.market, self.market.valuation_date, 0.0
        for coupon in (c for c in deal.legs.coupons if c.start < today < c.payment):
            part, rate = coupon.accrued(today), coupon.rate
            observed = part if market.index.overnight else coupon
            if deal.structure:
                rate = deal.structure.past_rate(market, observed)
            elif coupon.observation:
                rate += forecasts(market, [observed])[observed].rate
            total += coupon.notional * part.accrual * rate
        return math.copysign(1, deal.size) * total + 0.0

    def _dated_layout(self) -> Layout:
        deal, market, coupons, notes = self.deal, self.market, self.deal.legs.fixed, self.deal.notes
        if not self.periods and not self.floating:
            notes += (f"the last payment was on {coupons[-1].payment}, so the trade is worth 0.",)
        swaps = [swap for p in self.periods for fixing in p.fixings for swap in fixing.swaps]
        if not swaps and not self.exercises:
            return Layout(strike=deal.strike, notes=notes)

        end = max(coupon.end for coupon in deal.legs.coupons)
        dates = [day for c in coupons for day in (c.start, c.end)]
        dates += [end, *(p.coupon.end for p in self.periods), *(e.start for e in self.exercises)]
        compounded = bool(
            swaps and deal.structure and deal.structure.floats and market.index.overnight
        )
        finer = deal.structure.dates if deal.structure else ()
        dates += [day for day in finer if min(abs((day - own).days) for own in dates) > SAME_DAYS]
        spot = market.index.spot(market.valuation_date)
        later = [exercise for exercise in self.exercises if exercise.start > spot]
        if later and not deal.structure:
            coterminals = self._coterminals(end, later)
        else:  # a structured coupon has no one strike
            starts = {e.start for e in self.exercises} or {coupon.start for coupon in coupons}
            coterminals = tuple(Coterminal(start, end) for start in sorted(starts) if start > spot)
        # In the last period no swaption is left within the trade, and the next one stands in.
        coterminals = coterminals or (Coterminal(end, market.index.adjust(add_period(end, YEAR))),)
        reach, beyond = max([coterminals[-1].end, *(swap.fixed[-1].end for swap in swaps)]), [end]
        while (reach - beyond[-1]).days > SAME_DAYS:
            day = add_period(end, Period(deal.step.count * len(beyond), "M"))
            beyond.append(market.index.adjust(day))
        market.curve.check_reaches(beyond[-1])
        return Layout(
            strike=deal.strike,
            dates=(*dates, *beyond),
            coterminals=coterminals,
            exercise_dates=tuple(exercise.notice for exercise in self.exercises),
            fixing="arrears" if compounded else "advance",
            notes=notes,
        )

    def bought_value(self) -> float:
        discounts = self.market.discounting.discounts([p.coupon.payment for p in self.periods])
        amounts = float(discounts @ np.array([p.amount for p in self.periods]))
        return amounts + (present_value(self.market, self.floating) if self.floating else 0.0)

    def swaps(self) -> None:
        return None

    def product(self, tenor: DatedTenor) -> Product:
        market, structure = self.market, self.deal.structure
        by_issuer = bool(self.deal.right and self.deal.right.by_issuer)
        unit, place = abs(self.deal.size), {day: i for i, day in enumerate(tenor.dates)}
        # A period that is over but not yet paid counts as ending today.
        ends = np.array([place.get(p.coupon.end, 0) for p in self.periods], dtype=int)
        paid = market.discounting.discounts([p.coupon.payment for p in self.periods])
        delays = paid / tenor.bonds[ends]
        count = place[max(coupon.end for coupon in self.deal.legs.coupons)] + 1
        amounts = np.bincount(ends, delays * [p.amount for p in self.periods], count).astype(float)
        floating = self._floating(tenor, amounts) if self.floating else 0 * amounts[1:]

        seen = [
            (fixing, end - 1, fixing.share * delay * p.coupon.notional * p.coupon.accrual / unit)
            for p, end, delay in zip(self.periods, ends, delays, strict=True)
            for fixing in p.fixings
        ]
        observations = None
        if seen:
            fixings, periods, sizes = zip(*seen, strict=True)
            legs = [leg for f in fixings for s in f.swaps for leg in (s.floating, s.fixed)]
            weights = tenor.weights(market, legs).reshape(len(fixings), -1, len(tenor.dates))
            times = [market.time(fixing.day) for fixing in fixings]
            _check_observable(tenor, fixings)
            observations = (times, np.array(periods), np.array(sizes), weights)

        stops = [place[exercise.start] for exercise in self.exercises]
        # A note is redeemed with that date's coupon. A swap's fee is paid on the date itself.
        lags = dict(zip(ends.tolist(), delays, strict=True)) if self.deal.is_note else {}
        received = [
            -e.fee_at_start(market) * lags.get(s, 1) / unit
            for e, s in zip(self.exercises, stops, strict=True)
        ]
        return CallablePayments(
            tenor=tenor.times,
            settled=float(amounts[0]) / unit,
            fixed=amounts[1:] / unit,
            floating=floating / unit,
            calls=([market.time(exercise.notice) for exercise in self.exercises], stops, received),
            by_issuer=by_issuer,
            coupon=structure.coupon if structure else None,
            observations=observations,
            kept=self._kept(tenor),
            notional=self.deal.size,
        )

    def _kept(self, tenor: DatedTenor) -> Array | None:
        """A stop ends both legs on one date. A right to whole periods leaves those under way."""
        if not self.deal.right or not self.deal.right.whole_periods:
            return None

        def under_way(exercise: Exercise) -> list[Coupon]:
            return [
                replace(c, start=exercise.start) if c.observation else c
                for c in self.deal.legs.coupons
                if c.start < exercise.notice and c.end > exercise.start
            ]

        kept = [under_way(exercise) for exercise in self.exercises]
        return tenor.weights(self.market, kept) / abs(self.deal.size) if any(kept) else None

    def _floating(self, tenor: DatedTenor, amounts: Array) -> Array:
        """The notional on each of the model's rates. The basis and the spread go into `amounts`.

        Bonds w_i from date a to date b pay the rates between on the running sum of w, and that sum
        at b. The leg is cut wherever it can be cancelled, and wherever both legs start a period.
        """
        shared = {c.start for c in self.floating} & {p.coupon.start for p in self.periods}
        cuts = sorted((shared | {e.start for e in self.exercises}) & set(tenor.dates))
        legs = Legs((), tuple(self.floating))
        tails = tenor.weights(
            self.market, [self.floating, *(legs.starting(c).floating for c in cuts)]
        )
        parts = tails - np.pad(tails[1:], ((0, 1), (0, 0)))
        bounds = [0, *map(tenor.dates.index, cuts), len(amounts) - 1]
        notionals = np.zeros(len(amounts) - 1)
        for part, (first, last) in zip(parts, pairwise(bounds), strict=True):
            notionals[first:last] = part[first:last].cumsum()
            # A payment lag leaves a little on a later bond, which keeps its value here.
            later = part[last:] @ tenor.bonds[last:] / tenor.bonds[last]
            amounts[last] += part[first:last].sum() + later
        return notionals

    def _period(self, coupon: Coupon) -> CouponPeriod:
        structure, rate = self.deal.structure, coupon.rate
        ahead = fixings(self.market, structure, coupon) if structure else []
        if structure and (past := 1 - sum(fixing.share for fixing in ahead)) > 1e-9:
            rate = past * structure.past_rate(self.market, coupon)
        return CouponPeriod(
            coupon, coupon.principal + coupon.notional * coupon.accrual * rate, ahead
        )


def _check_observable(tenor: DatedTenor, seen: Sequence[Fixing]) -> None:
    """A compounded rate is read as one of the model's own, so no date may split its period."""
    for fixing in seen:
        start = max(fixing.swaps[0].floating[0].start, tenor.dates[0])
        if start < fixing.day and (inside := [x for x in tenor.dates if start < x <= fixing.day]):
            raise InputError(
                f"the capped or floored period from {start} is over a year, or another period ends "
                f"inside it, on {inside[0]}. Give both legs the same dates, at most a year apart."
            )

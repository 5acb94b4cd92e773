"""A right to cancel the legs, as payments on a model's tenor."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lmmcore.checks import Array
from lmmcore.market.conventions.indices import YEAR, add_period
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal
from lmmcore.market.flows.legs import Coupon, Legs, present_value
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
        today = market.valuation_date
        self.periods = [self._period(c) for c in deal.legs.fixed if c.payment > today]
        self.floating = [coupon for coupon in deal.legs.floating if coupon.payment > today]
        self.exercises = deal.live(market)

    def layout(self) -> Layout:
        deal, market, coupons, notes = self.deal, self.market, self.deal.legs.fixed, self.deal.notes
        if not self.periods:
            notes += (f"the last payment was on {coupons[-1].payment}, so the trade is worth 0.",)
        swaps = [swap for p in self.periods for fixing in p.fixings for swap in fixing.swaps]
        if not swaps and not self.exercises:
            return Layout(strike=deal.strike, notes=notes)

        dates, end = [coupons[0].start, *(coupon.end for coupon in coupons)], coupons[-1].end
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
        ends = np.array([place.get(p.coupon.end, 0) for p in self.periods])
        paid = market.discounting.discounts([p.coupon.payment for p in self.periods])
        delays = paid / tenor.bonds[ends]
        amounts = np.bincount(ends, delays * [p.amount for p in self.periods]).astype(float)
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
            observations = (times, np.array(periods), np.array(sizes), weights)

        stops = [place[exercise.start] for exercise in self.exercises]
        # A note is redeemed with that date's coupon. A swap's fee is paid on the date itself.
        lags = dict(zip(ends.tolist(), delays, strict=True)) if by_issuer else {}
        received = [
            -e.fee * lags.get(s, 1) / unit for e, s in zip(self.exercises, stops, strict=True)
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
            notional=self.deal.size,
        )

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
        ahead = fixings(self.market, structure.coupon, coupon) if structure else []
        if structure and (past := 1 - sum(fixing.share for fixing in ahead)) > 1e-9:
            rate = past * structure.past_rate(coupon.start)
        return CouponPeriod(
            coupon, coupon.principal + coupon.notional * coupon.accrual * rate, ahead
        )

"""A right to enter the legs, as one row of bond weights for each exercise."""

from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

from lmmcore.market.flows.legs import Coupon, present_value
from lmmcore.market.flows.placement import Layout, Placement
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.products.dated import BondPortfolioOption
from lmmcore.products.protocol import Product


class Entering(Placement):
    def layout(self) -> Layout:
        deal, live = self.deal, self.deal.live(self.market)
        assert deal.right is not None
        notices, notes = tuple(exercise.notice for exercise in live), deal.notes
        if not live:
            notes += (f"the option expired on {deal.right.exercises[-1].notice}, and is worth 0.",)
        if not live or notices[-1] == self.market.valuation_date:
            return Layout(strike=deal.strike, exercise_dates=notices, notes=notes)
        legs = deal.legs.starting(live[0].start)
        starts = sorted({exercise.start for exercise in live})
        # Floating coupons of one notional telescope, so the dates between them are not needed.
        steps = [b.start for a, b in pairwise(legs.floating) if a.notional != b.notional]
        end = max(coupon.end for coupon in legs.coupons)
        return Layout(
            strike=deal.strike,
            dates=(*starts, *steps, *(coupon.end for coupon in legs.fixed), end),
            coterminals=self._coterminals(end, live),
            exercise_dates=notices,
            notes=notes,
        )

    def product(self, tenor: DatedTenor) -> Product:
        deal, market, live = self.deal, self.market, self.deal.live(self.market)
        rows = tenor.weights(market, [deal.legs.starting(e.start).coupons for e in live])
        for row, exercise in zip(rows, live, strict=True):
            row[tenor.dates.index(exercise.start)] -= exercise.fee
        times = tuple(market.time(exercise.notice) for exercise in live)
        return BondPortfolioOption(times, rows / abs(deal.size), tenor.times, notional=deal.size)

    def bought_value(self) -> float:
        values = [
            present_value(self.market, self.deal.legs.starting(exercise.start).coupons)
            - exercise.fee * self.market.discounting.discount(exercise.start)
            for exercise in self.deal.live(self.market)
        ]
        return max([0.0, *values])

    def swaps(self) -> list[tuple[Coupon, ...]]:
        live = self.deal.live(self.market)
        return [(*self.deal.legs.starting(e.start).coupons, _fee(e.start, e.fee)) for e in live]


def _fee(day: date, amount: float) -> Coupon:
    coupon = Coupon(day, day + timedelta(1), day, "Act/360", rate=1.0)
    return replace(coupon, notional=-amount / coupon.accrual)

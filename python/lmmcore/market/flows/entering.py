"""A right to enter the legs, as one row of bond weights for each exercise."""

from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import torch

from lmmcore.checks import Array
from lmmcore.errors import InputError
from lmmcore.market.flows.deal import Exercise
from lmmcore.market.flows.legs import SAME_DAYS, Coupon, Legs, present_value
from lmmcore.market.flows.placement import Layout, Placement
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.products.dated import BondPortfolioOption
from lmmcore.products.par_yield import ParYieldOption, cash_annuity
from lmmcore.products.protocol import Product


class Entering(Placement):
    def _layout(self) -> Layout:
        deal, live = self.deal, self.deal.live(self.market)
        assert deal.right is not None
        notices, notes = tuple(exercise.notice for exercise in live), deal.notes
        if not live and deal.right.exercises:
            notes += (f"the option expired on {deal.right.exercises[-1].notice}, and is worth 0.",)
        if not live or notices[-1] == self.market.valuation_date:
            return Layout(strike=deal.strike, exercise_dates=notices, notes=notes)
        legs = deal.entered(live[0])
        starts = sorted({exercise.start for exercise in live})
        # Floating coupons of one notional telescope, so the dates between them are not needed.
        steps = [b.start for a, b in pairwise(legs.floating) if a.notional != b.notional]
        if deal.right.whole_periods:  # the floating leg may start later than the fixed
            later = {c.start for e in live for c in deal.entered(e).floating[:1]}
            steps += [x for x in later if min(abs((x - day).days) for day in starts) > SAME_DAYS]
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
        times = tuple(market.time(exercise.notice) for exercise in live)
        if self._at_par_yield:
            return self._par_yield_option(tenor, live, times)
        rows = tenor.weights(market, [deal.entered(e).coupons for e in live])
        for row, exercise in zip(rows, live, strict=True):
            row[tenor.dates.index(exercise.start)] -= exercise.fee_at_start(market)
        return BondPortfolioOption(times, rows / abs(deal.size), tenor.times, notional=deal.size)

    def bought_value(self) -> float:
        return max([0.0, *map(self._value_today, self.deal.live(self.market))])

    def swaps(self) -> list[tuple[Coupon, ...]] | None:
        assert self.deal.right is not None
        if self.deal.right.settlement != "physical":
            return None
        return [
            (*self.deal.entered(e).coupons, _fee(e.fee_date or e.start, e.fee))
            for e in self.deal.live(self.market)
        ]

    @property
    def _at_par_yield(self) -> bool:
        return self.deal.right is not None and self.deal.right.settlement == "par_yield"

    def _value_today(self, exercise: Exercise) -> float:
        market, legs = self.market, self.deal.entered(exercise)
        value, bond = (
            present_value(market, legs.coupons),
            market.discounting.discount(exercise.start),
        )
        if self._at_par_yield:
            floating, annuity = (present_value(market, leg) for leg in _rate_legs(legs))
            rate = torch.tensor([[floating / annuity]], dtype=torch.float64)
            in_cash = float(cash_annuity(rate, _years(legs)[None])) * bond
            value *= in_cash / annuity
        return value - exercise.fee_at_start(market) * bond

    def _par_yield_option(
        self, tenor: DatedTenor, live: list[Exercise], times: tuple[float, ...]
    ) -> Product:
        market, size = self.market, abs(self.deal.size)
        swaps = [self.deal.entered(exercise) for exercise in live]
        weights = tenor.weights(market, [leg for swap in swaps for leg in _rate_legs(swap)])
        starts = np.eye(len(tenor.dates))[[tenor.dates.index(e.start) for e in live]]
        most = max(len(swap.fixed) for swap in swaps)
        return ParYieldOption(
            exercise_times=times,
            legs=np.concatenate([weights.reshape(len(live), 2, -1), starts[:, None]], 1),
            years=np.array([np.pad(_years(x), (0, most - len(x.fixed))) for x in swaps]),
            strikes=np.array([swap.fixed[0].rate for swap in swaps]),
            sizes=np.array([-swap.fixed[0].notional / size for swap in swaps]),
            fees=np.array([exercise.fee_at_start(market) / size for exercise in live]),
            tenor=tenor.times,
            notional=self.deal.size,
        )


def _rate_legs(legs: Legs) -> tuple[list[Coupon], list[Coupon]]:
    """The floating leg and the annuity, for a notional of 1. Their ratio is the par rate."""
    if len({(c.notional, c.rate) for c in legs.fixed}) != 1 or not legs.fixed[0].notional:
        raise InputError(
            "settlement = 'par_yield' needs one notional and one strike for the whole swap. Give "
            "those, or settlement = 'cash'."
        )
    floating = [replace(c, notional=-c.notional / legs.fixed[0].notional) for c in legs.floating]
    return floating, [replace(c, notional=1.0, rate=1.0) for c in legs.fixed]


def _years(legs: Legs) -> Array:
    """The fixed periods, as the market's formula counts them: in whole months, but for a stub."""
    months = np.array([(c.end - c.start).days for c in legs.fixed]) * 12 / 365.25
    whole = (np.abs(months - months.round()) < SAME_DAYS / 30) & (months > 0.5)
    return np.asarray(np.where(whole, months.round(), months) / 12)


def _fee(day: date, amount: float) -> Coupon:
    coupon = Coupon(day, day + timedelta(1), day, "Act/360", rate=1.0)
    return replace(coupon, notional=-amount / coupon.accrual)

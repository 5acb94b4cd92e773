"""A leg of caplets or floorlets, on a model's own rates."""

from dataclasses import replace
from datetime import date

import numpy as np

from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import YEAR, add_period
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal
from lmmcore.market.flows.legs import forecasts
from lmmcore.market.flows.placement import SAME_DAYS, Coterminal, Layout, Placement
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.products.dated import Caplets
from lmmcore.products.protocol import Product


class Strip(Placement):
    def __init__(self, deal: Deal, market: Market) -> None:
        super().__init__(deal, market)
        today = market.valuation_date
        unpaid = forecasts(market, (c for c in deal.legs.floating if c.payment > today))
        self.live = {c: found for c, found in unpaid.items() if found.fixing_date > today}
        self.fixed = {c: found for c, found in unpaid.items() if c not in self.live}

    def layout(self) -> Layout:
        deal, market, live, notes = self.deal, self.market, list(self.live), self.deal.notes
        if not live and not self.fixed:
            last = deal.legs.floating[-1].payment
            notes += (f"the last payment was on {last}, so the trade is worth 0.",)
        if not live:
            return Layout(strike=deal.strike, notes=notes)
        dates = [live[0].start, *(coupon.end for coupon in live)]
        fixing = "arrears" if market.index.overnight else "advance"
        layout = Layout(strike=deal.strike, dates=tuple(dates), fixing=fixing, notes=notes)
        if market.cap_volatilities:
            return replace(layout, caplets=tuple(live))
        # The nearest that the matrix has to a caplet is the one-year swaption on its start.
        spot = market.index.spot(market.valuation_date)
        coterminals = tuple(
            Coterminal(
                c.start,
                _year_later(market, c.start, dates),
                c.rate - found.rate,
                c.notional * c.accrual * market.discounting.discounts([c.payment])[0],
            )
            for c, found in self.live.items()
            if c.start > spot
        ) or (Coterminal(dates[-1], _year_later(market, dates[-1], dates)),)
        beyond = (swap.end for swap in coterminals if swap.end > dates[-1])
        return replace(layout, dates=(*dates, *beyond), coterminals=coterminals)

    def product(self, tenor: DatedTenor) -> Product:
        market, size = self.market, self.deal.size
        rates, times, slopes, offsets = [], [], [], []
        for coupon, forecast in self.live.items():
            rate = tenor.dates.index(coupon.end) - 1
            if tenor.dates[rate] > max(coupon.start, market.valuation_date):
                raise InputError(f"the period to {coupon.end} is over a year. Give a shorter one.")
            # 1 + accrual·index is this multiple of the model's 1 + τ·L: the basis, and any
            # growth that has been fixed already.
            basis = (1 + coupon.accrual * forecast.rate) * tenor.bonds[rate + 1] / tenor.bonds[rate]
            delay = market.discounting.discounts([coupon.payment])[0] / tenor.bonds[rate + 1]
            scale = coupon.option * delay * coupon.notional / abs(size)
            rates.append(rate)
            times.append(
                market.time(coupon.end if market.index.overnight else forecast.fixing_date)
            )
            slopes.append(scale * basis * tenor.accruals[rate])
            offsets.append(scale * (basis - 1 - coupon.accrual * coupon.rate))
        settled = self.bought_value() / abs(size)
        terms = np.array(slopes), np.array(offsets), settled, tenor.times
        return Caplets(tuple(rates), tuple(times), *terms, notional=size)

    def bought_value(self) -> float:
        """Of the caplets whose rate can no longer move."""
        values = [
            c.notional
            * c.accrual
            * max(c.option * (found.rate - c.rate), 0)
            * self.market.discounting.discounts([c.payment])[0]
            for c, found in self.fixed.items()
        ]
        return float(sum(values))

    def swaps(self) -> None:
        return None


def _year_later(market: Market, start: date, dates: list[date]) -> date:
    """The one of `dates` that is a year after `start` but for holidays, or else that day."""
    day = market.index.adjust(add_period(start, YEAR))
    return next((near for near in dates if abs((near - day).days) <= SAME_DAYS), day)

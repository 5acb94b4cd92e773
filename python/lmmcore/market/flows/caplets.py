"""A leg of caplets or floorlets, on a model's own rates."""

from dataclasses import replace
from datetime import date

import numpy as np

from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import YEAR, add_period, year_fraction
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

    def _layout(self) -> Layout:
        deal, market, live, notes = self.deal, self.market, list(self.live), self.deal.notes
        if not live and not self.fixed:
            last = deal.legs.floating[-1].payment
            notes += (f"the last payment was on {last}, so the trade is worth 0.",)
        if not live:
            return Layout(strike=deal.strike, notes=notes)
        dates = [day for coupon in live for day in (coupon.start, coupon.end)]
        # A fit takes one strike for each rate: of a collar's two, that nearer the money.
        nearest = sorted(live, key=lambda c: -abs(c.rate - self.live[c].rate))
        fitted = sorted({c.start: c for c in nearest}.values(), key=lambda c: c.start)
        if len(fitted) < len(live) and (market.cap_volatilities or market.volatilities):
            notes += (
                "a fit holds to each period's strike nearer the money, and the other's volatility "
                "follows from the model. To fit both, price the cap and the floor apart.",
            )
        fixing = "arrears" if market.index.overnight else "advance"
        layout = Layout(strike=deal.strike, dates=tuple(dates), fixing=fixing, notes=notes)
        if market.cap_volatilities:
            return replace(
                layout, caplets=tuple(replace(c, notional=abs(c.notional)) for c in fitted)
            )
        # The nearest that the matrix has to a caplet is the one-year swaption on its start.
        spot = market.index.spot(market.valuation_date)
        coterminals = tuple(
            Coterminal(
                c.start,
                _year_later(market, c.start, dates),
                c.rate - self.live[c].rate,
                abs(c.notional) * c.accrual * market.discounting.discounts([c.payment])[0],
            )
            for c in fitted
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
            # 1 + length·index is this multiple of the model's 1 + τ·L: the basis, and any
            # growth that has been fixed already.
            length = year_fraction(market.index.day_count, coupon.start, coupon.end)
            basis = (1 + length * forecast.rate) * tenor.bonds[rate + 1] / tenor.bonds[rate]
            delay = market.discounting.discounts([coupon.payment])[0] / tenor.bonds[rate + 1]
            scale = coupon.option * delay * abs(coupon.notional / size) * coupon.accrual / length
            rates.append(rate)
            times.append(
                market.time(coupon.end if market.index.overnight else forecast.fixing_date)
            )
            slopes.append(scale * basis * tenor.accruals[rate])
            offsets.append(scale * (basis - 1 - length * coupon.rate))
        settled = self.bought_value() / abs(size)
        terms = np.array(slopes), np.array(offsets), settled, tenor.times
        sold = [coupon.notional < 0 for coupon in self.live]
        signs = np.where(sold, -1.0, 1.0) if any(sold) else None
        return Caplets(tuple(rates), tuple(times), *terms, signs, notional=size)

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

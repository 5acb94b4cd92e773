"""Choose the swaptions that a trade's model is fitted to, and find their market volatilities."""

import itertools
import math
from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from lmmcore.checks import Array
from lmmcore.errors import InputError
from lmmcore.market.calibration.basket import (
    Basket,
    Inputs,
    QuotedSwaption,
    fittable,
    is_too_low,
    swap_rates,
    too_low,
)
from lmmcore.market.calibration.settings import Calibration
from lmmcore.market.conventions.indices import add_period
from lmmcore.market.data.snapshot import Market
from lmmcore.market.data.surface import Node, Surface, label
from lmmcore.market.flows.legs import par_rate, standard_swap
from lmmcore.market.flows.placement import SAME_DAYS, Coterminal, Layout
from lmmcore.market.flows.tenor import DatedTenor, Holdings
from lmmcore.market.reading.text import Period

_MOST_SWAPTIONS = 600  # besides the coterminals; past it, only every n-th start is used
_PAST_QUOTES = 0.0025  # a strike this far beyond a smile's last quote is worth a warning


class SwaptionBasket(Basket):
    def __init__(
        self, market: Market, tenor: DatedTenor, layout: Layout, settings: Calibration
    ) -> None:
        if market.volatilities is None:
            raise InputError(
                "the market has no volatilities to fit. Give some, or a Hull-White model."
            )
        self.options = _swaptions(
            market, tenor, layout.coterminals, settings.mean_reversion is None
        )
        self.expiries = np.array([market.time(option.expiry) for option in self.options])
        self.at_strike = settings.smile_in(market) == "strike"
        self._shift = float(np.min(settings.shifts(tenor.accruals)))
        swaps = [standard_swap(market.index, option.start, option.end) for option in self.options]
        self._holdings = Holdings(
            [swap.floating for swap in swaps] + [swap.fixed for swap in swaps]
        )
        self.surface = surface = quoted_surface(market)
        self.points = [
            (t, x.length.years) for t, x in zip(self.expiries, self.options, strict=True)
        ]
        self.smiles = [surface.volatilities(*point) for point in self.points]
        self._rates: Array | None = None
        self.inputs = self.on(tenor, market, layout)
        self._rates = swap_rates(self.inputs.legs, tenor)

        shares = [surface.shares(*point) for point in self.points]
        nodes = sorted({*itertools.chain(*shares)}, key=lambda node: (node[0].years, node[1].years))
        self.shares = np.array([[own.get(node, 0.0) for node in nodes] for own in shares])
        self.labels = [label(node) for node in nodes]
        for point, offset in zip(self.points, self.inputs.offsets, strict=True):
            surface.note_strikes(*point, np.array([offset]))
        self.notes = (*surface.notes.values(), *self._doubts(layout)[:1])

    def on(self, tenor: DatedTenor, market: Market, layout: Layout) -> Inputs:
        legs = self._holdings.weights(tenor, market)
        rates = swap_rates(legs, tenor)
        offsets = fittable(self._offsets(rates, layout), rates, self._shift)
        # Smiles that were quoted by rate stay at those rates when the curve moves.
        moved = rates - self._rates if self._rates is not None and self.surface.sticky_strike else 0
        targets = [smile(x) for smile, x in zip(self.smiles, offsets + moved, strict=True)]
        return Inputs(tenor.forwards, legs, offsets, np.array(targets))

    def _offsets(self, rates: Array, layout: Layout) -> Array:
        """Every swaption takes the strike of the coterminal that starts nearest to it."""
        own = {swap.start: swap.offset for swap in layout.coterminals}
        strikes = {
            option.start: rate + offset
            for option, rate in zip(self.options, rates, strict=True)
            if option.coterminal and (offset := own[option.start]) is not None
        }
        if not (self.at_strike and strikes):
            return np.zeros(len(rates))
        nearest = [min(strikes, key=lambda day: abs(day - x.start)) for x in self.options]
        return np.subtract([strikes[day] for day in nearest], rates)

    def _doubts(self, layout: Layout) -> list[str]:
        assert self._rates is not None
        notes, wanted = [], self._offsets(self._rates, layout)
        for place, option in enumerate(self.options):
            if not option.coterminal:
                continue
            name, point = f"the {option.length} swaption of {option.expiry}", self.points[place]
            low, high = self.surface.reach(*point)
            if not self.surface.covers(*point):
                notes.append(
                    f"{name} is outside the volatility matrix, whose nearest quote is used. Add "
                    "quotes that reach it."
                )
            elif is_too_low(wanted[place], self._rates[place], self._shift):
                notes.append(too_low(self._rates[place] + wanted[place], self._shift))
            elif low < high and not low - _PAST_QUOTES <= wanted[place] <= high + _PAST_QUOTES:
                notes.append(
                    f"the strike is {1e4 * wanted[place]:+.0f} bp from the forward rate of {name}, "
                    f"and the quotes reach from {1e4 * low:+.0f} to {1e4 * high:+.0f}. Its "
                    "volatility is extrapolated. Add quotes that reach it."
                )
        return notes


def quoted_surface(market: Market) -> Surface:
    index, today = market.index, market.valuation_date
    assert market.volatilities is not None

    def forward(node: Node) -> float:
        start = index.spot(index.advance(today, node[0]))
        # Both of a standard swap's legs are received.
        return -par_rate(market, standard_swap(index, start, add_period(start, node[1])))

    return Surface(market.volatilities, lambda x: market.time(index.advance(today, x)), forward)


def _swaptions(
    market: Market, tenor: DatedTenor, coterminals: Sequence[Coterminal], others_too: bool
) -> list[QuotedSwaption]:
    """Those of whole-year lengths between the tenor's dates, and the coterminals."""
    index, tomorrow = market.index, market.valuation_date + timedelta(1)
    dates = np.array([day.toordinal() for day in tenor.dates])
    chosen, others = [], []
    for start in tenor.dates[1:-1]:
        expiry = index.add_business_days(start, -index.spot_days)
        years = range(1, (tenor.dates[-1] - start).days // 360 + 1)
        ends = [add_period(start, Period(12 * count, "M")) for count in years]
        ends = [end for end in ends if np.abs(dates - end.toordinal()).min() <= SAME_DAYS]
        for last in (swap.end for swap in coterminals if swap.start == start):
            whole = next((end for end in ends if abs((end - last).days) <= SAME_DAYS), last)
            ends = [end for end in ends if end != whole]
            chosen.append(QuotedSwaption(max(expiry, tomorrow), start, whole, True))
        if expiry >= tomorrow and others_too:
            others.append([QuotedSwaption(expiry, start, end, False) for end in ends])
    stride = max(1, math.ceil(sum(map(len, others)) / _MOST_SWAPTIONS))
    chosen += [swaption for same_start in others[::stride] for swaption in same_start]
    return sorted(chosen, key=lambda swaption: (swaption.start, swaption.end))

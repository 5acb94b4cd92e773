"""Choose the swaptions that a trade's model is fitted to, and find their market volatilities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from lmmcore.checks import Array
from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import add_period
from lmmcore.market.data.snapshot import Market
from lmmcore.market.data.volatilities import Volatilities, normal_from_black
from lmmcore.market.flows.legs import par_rate, standard_swap
from lmmcore.market.flows.placement import SAME_DAYS
from lmmcore.market.flows.tenor import DatedTenor, Holdings
from lmmcore.market.reading.text import Period

_MOST_SWAPTIONS = 600  # besides the coterminals; past it, only every n-th start is used
_NEAR_MATRIX = 0.26  # years outside the matrix before that is worth a warning


@dataclass(frozen=True)
class QuotedSwaption:
    expiry: date
    start: date
    end: date
    coterminal: bool

    @property
    def length(self) -> Period:
        days = (self.end - self.start).days
        return Period(round(days * 12 / 365.25), "M") if days > 15 else Period(days, "D")


@dataclass(frozen=True, eq=False)
class Basket:
    swaptions: tuple[QuotedSwaption, ...]
    expiries: Array
    holdings: Holdings
    legs: Array
    """[2·swaption, tenor date], in bonds: the floating legs, then the fixed at a rate of 1."""
    volatilities: Array
    """The market's, normal, in decimals."""
    shares: Array
    """[swaption, quote]: each quote's share in each of those."""
    labels: tuple[str, ...]
    notes: tuple[str, ...]


def choose_basket(
    market: Market, tenor: DatedTenor, coterminals: Sequence[tuple[date, date]]
) -> Basket:
    matrix = market.volatilities
    if matrix is None:
        raise InputError("the market has no volatilities to fit. Give some, or a Hull-White model.")
    swaptions = _swaptions(market, tenor, coterminals)
    swaps = [standard_swap(market.index, s.start, s.end) for s in swaptions]
    holdings = Holdings([swap.floating for swap in swaps] + [swap.fixed for swap in swaps])
    expiries = np.array([market.time(s.expiry) for s in swaptions])
    quoted_dates = [market.index.advance(market.valuation_date, p) for p in matrix.expiries]
    quoted_times = np.array([market.time(day) for day in quoted_dates])
    shares = np.array(
        [
            matrix.interpolation(quoted_times, time, swaption.length.years).ravel()
            for time, swaption in zip(expiries, swaptions, strict=True)
        ]
    )
    used, labels = np.flatnonzero(shares.any(axis=0)), matrix.labels
    normal = [_normal_quote(market, matrix, quoted_dates, int(place)) for place in used]
    notes = list(matrix.outliers.values()) + _outside(matrix, quoted_times, swaptions, expiries)
    return Basket(
        swaptions=tuple(swaptions),
        expiries=expiries,
        holdings=holdings,
        legs=holdings.weights(tenor, market),
        volatilities=shares[:, used] @ normal,
        shares=shares[:, used],
        labels=tuple(labels[place] for place in used),
        notes=tuple(notes),
    )


def _swaptions(
    market: Market, tenor: DatedTenor, coterminals: Sequence[tuple[date, date]]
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
        for last in (end for first, end in coterminals if first == start):
            whole = next((end for end in ends if abs((end - last).days) <= SAME_DAYS), last)
            ends = [end for end in ends if end != whole]
            chosen.append(QuotedSwaption(max(expiry, tomorrow), start, whole, True))
        if expiry >= tomorrow:
            others.append([QuotedSwaption(expiry, start, end, False) for end in ends])
    stride = max(1, math.ceil(sum(map(len, others)) / _MOST_SWAPTIONS))
    chosen += [swaption for same_start in others[::stride] for swaption in same_start]
    return sorted(chosen, key=lambda swaption: (swaption.start, swaption.end))


def _normal_quote(market: Market, matrix: Volatilities, expiries: list[date], place: int) -> float:
    quote = float(matrix.values.flat[place])
    if not matrix.black:
        return quote
    row, column = divmod(place, len(matrix.lengths))
    start = market.index.spot(expiries[row])
    swap = standard_swap(market.index, start, add_period(start, matrix.lengths[column]))
    forward = -par_rate(market, swap)  # both of a standard swap's legs are received
    if forward + matrix.shift <= 0:
        raise InputError(
            f"the {matrix.labels[place]} swap rate is {forward:.3%}, so it has no Black volatility "
            f"with a shift of {matrix.shift:.2%}. Give the shift that the quotes were made with."
        )
    return normal_from_black(quote, forward + matrix.shift, market.time(expiries[row]))


def _outside(
    matrix: Volatilities, quoted_times: Array, swaptions: list[QuotedSwaption], expiries: Array
) -> list[str]:
    lengths = np.array([length.years for length in matrix.lengths])
    quoted = ~np.isnan(matrix.values)
    for swaption, time in zip(swaptions, expiries, strict=True):
        rows = matrix.interpolation(quoted_times, time, swaption.length.years).any(axis=1)
        # Every matrix starts at one year, and a shorter swaption takes that quote.
        spans = [(max(swaption.length.years, 1), lengths[row]) for row in quoted[rows]]
        spans.append((time, quoted_times[quoted.any(axis=1)]))
        if swaption.coterminal and any(
            not knots[0] - _NEAR_MATRIX <= point <= knots[-1] + _NEAR_MATRIX
            for point, knots in spans
        ):
            return [
                f"the {swaption.length} swaption of {swaption.expiry} is outside the volatility "
                "matrix, whose nearest quote is used. Add quotes that reach it."
            ]
    return []

"""One option's normal volatilities by strike: prices, arbitrages and interpolation."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special

from lmmcore.checks import Array

_ROUNDING = 0.3e-4  # a volatility this far too high is not called an arbitrage
_NO_PRICE = 1e-9  # nor is a gain smaller than this, per unit of annuity


def time_value(offsets: Any, deviations: Any) -> Array:
    """Bachelier's price of the option that is out of the money, per unit of annuity."""
    d = np.abs(offsets) / deviations
    return np.asarray(deviations * (density(d) - d * special.ndtr(-d)))


def density(d: Array) -> Array:
    return np.exp(-(d**2) / 2) / math.sqrt(2 * math.pi)


def implied_volatility(value: Array, offsets: Array, roots: Array, annuities: Any = 1.0) -> Array:
    """[...]: the one volatility at which options [..., option] have that time value in all.

    `roots` are those of their times to expiry. Bisection copes with values of any smallness.
    """
    low, high = np.full(np.shape(value), -16.0), np.zeros(np.shape(value))
    for _ in range(52):
        middle = (low + high) / 2
        above = (annuities * time_value(offsets, np.exp(middle)[..., None] * roots)).sum(-1) > value
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.exp(high)


def normal_from_black(black: Any, levels: Any, years: Any, offsets: Any = 0.0) -> Array:
    """The normal volatility with the same price; `levels` are forward rates plus the shift.

    It is exact at the money. Away from it, it is the expansion of Hagan et al. (2002).
    """
    variance, logs = np.square(black) * years, np.log1p(offsets / levels)
    at_the_money = levels * special.erf(np.sqrt(variance / 8)) * np.sqrt(2 * math.pi / years)
    return np.asarray(
        at_the_money * special.exprel(logs) * (1 + variance * logs**2 / (2880 + 120 * variance))
    )


class Smile:
    """A natural cubic spline in the logarithm of volatility, which keeps it positive.

    Past the last quote, a rising wing goes on linearly in variance, which no arbitrage forbids. A
    falling one levels off.
    """

    def __init__(self, offsets: Array, volatilities: Array) -> None:
        self.low, self.high, self.strikes = offsets[0], offsets[-1], len(offsets)
        if len(offsets) == 1:
            offsets, volatilities = offsets + np.arange(2), volatilities.repeat(2)
        self._logs = interpolate.CubicSpline(offsets, np.log(volatilities), bc_type="natural")

    def __call__(self, offsets: Any) -> Array:
        inside = np.clip(offsets, self.low, self.high)
        rise = 2 * self._logs(inside, 1) * (offsets - inside)
        wings = np.where(rise > 0, np.sqrt(1 + np.abs(rise)), 1 + np.tanh(rise) / 2)
        return np.asarray(np.exp(self._logs(inside)) * wings)


def arbitrages(offsets: Array, volatilities: Array, years: float) -> list[int]:
    """The places of a few quotes without which no butterfly or call spread has a negative price."""
    kept, found = np.arange(len(offsets)), []
    while (excess := _excess(offsets[kept], volatilities[kept], years)).any():
        worst = int(excess.argmax())

        def harm_left(place: int, kept: NDArray[np.intp] = kept) -> tuple[float, float]:
            rest = np.delete(kept, place)
            # Of removals that mend as much, take the one that leaves the smoothest smile.
            slopes = np.diff(volatilities[rest]) / np.diff(offsets[rest])
            return _excess(offsets[rest], volatilities[rest], years).sum(), np.abs(
                np.diff(slopes)
            ).sum()

        place = min(range(max(worst - 1, 0), min(worst + 2, len(kept))), key=harm_left)
        found.append(int(kept[place]))
        kept = np.delete(kept, place)
    return sorted(found)


def _excess(offsets: Array, volatilities: Array, years: float) -> Array:
    """How far each option's price is above what its neighbours allow, rounding aside."""
    if len(offsets) < 3:
        return np.zeros(len(offsets))
    calls, cheaper = (
        time_value(offsets, x * math.sqrt(years)) + np.maximum(-offsets, 0)
        for x in (volatilities, (volatilities - _ROUNDING).clip(1e-9))
    )
    share = (offsets[1:-1] - offsets[:-2]) / (offsets[2:] - offsets[:-2])
    chords = (1 - share) * calls[:-2] + share * calls[2:]
    most = np.array([calls[1] + offsets[1] - offsets[0], *chords, calls[-2]])
    return np.asarray(cheaper - most - _NO_PRICE).clip(0)

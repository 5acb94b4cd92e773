"""The matrix of at-the-money swaption volatilities."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from lmmcore.checks import Array, show
from lmmcore.errors import InputError
from lmmcore.files import FileName
from lmmcore.market.reading import text
from lmmcore.market.reading.quote_files import read_matrix
from lmmcore.market.reading.text import Period

MAX_SIDE = 100
# The range in which a matrix's median quote is believable, in the order that units are suggested.
_UNITS = {
    "normal_bp": (5.0, 500.0),
    "normal_decimal": (0.0005, 0.05),
    "black_decimal": (0.02, 3.0),
    "normal_percent": (0.05, 5.0),
    "black_percent": (2.0, 300.0),
}
# A quote this many times outside the range of its neighbours is named; or named and left out.
_ODD, _WILD = 1.25, 2.5


@dataclass(frozen=True, eq=False, init=False)
class Volatilities:
    """Swaption volatilities.

    Args:
        quotes: A file or a DataFrame with one row for each expiry, or such as {"1Yx9Y": 102.9}.
        unit: "normal_bp", "normal_percent", "normal_decimal", "black_percent" or "black_decimal".
        shift: That of shifted Black quotes.
    """

    expiries: tuple[Period, ...]
    lengths: tuple[Period, ...]
    values: Array
    """[expiry, length], in decimals. NaN where a quote is blank or left out."""
    black: bool
    shift: float
    outliers: dict[str, str]
    """What is wrong with each suspect quote, by label."""
    source: str = field(metadata={"data": False})
    cells_state_unit: bool

    def __init__(
        self, quotes: FileName | Mapping[Any, Any], unit: str, *, shift: float | str = 0.0
    ) -> None:
        unit = text.word("unit", unit, _UNITS)
        model, scale = unit.split("_")
        checked_shift = text.rate("shift", shift)
        if checked_shift < 0 or (checked_shift and model == "normal"):
            raise InputError(
                f"shift = {show(shift)} is for Black quotes, and not negative. "
                "The model has a shift of its own."
            )
        if isinstance(quotes, str | os.PathLike):
            source, cells = os.fspath(quotes), read_matrix(quotes)
        else:
            source, cells = "the volatilities", _given_cells(quotes)
        expiries, lengths = (_axis(source, {key[side] for key in cells}) for side in (0, 1))
        values = np.full((len(expiries), len(lengths)), np.nan)
        for (expiry, length), cell in cells.items():
            if cell is not None:
                values[expiries[expiry], lengths[length]] = text.in_unit(cell[0], cell[1] or scale)
        _check_unit(source, values, unit)
        labels = [f"{expiry}x{length}" for expiry in expiries for length in lengths]
        outliers = _set_outliers_aside(values, labels, 10.0 ** -text.UNITS[scale])
        values.flags.writeable = False
        vars(self).update(
            expiries=tuple(text.period("expiry", label) for label in expiries),
            lengths=tuple(text.period("length", label) for label in lengths),
            values=values,
            black=model == "black",
            shift=checked_shift,
            outliers=outliers,
            source=source,
            cells_state_unit=all(cell[1] for cell in cells.values() if cell),
        )

    @property
    def labels(self) -> list[str]:
        """Such as "1Yx9Y", in the order of `values.flat`."""
        return [f"{expiry}x{length}" for expiry in self.expiries for length in self.lengths]

    def check_against(self, rate: float) -> None:
        """Refuse quotes that suit their unit, but not a market whose rates are about `rate`."""
        median = float(np.nanmedian(self.values))
        if self.cells_state_unit:
            return
        if self.black and median * (rate + self.shift) > 0.025 and median > 0.5:
            found, likely = f"Black volatility of {median:.0%}", "normal_bp"
        elif not self.black and median < min(0.1 * rate, 0.006):
            found, likely = f"normal volatility of {median * 1e4:.3g} bp", "black_percent"
        else:
            return
        raise InputError(
            f"{self.source}: a {found} is absurd with rates near {rate:.1%}. The unit is probably "
            f'"{likely}". If the quotes are meant, write each with its "bp" or "%".'
        )

    def interpolation(self, expiry_times: Array, time: float, length: float) -> Array:
        """Each quote's share [expiry, length] in one volatility: bilinear, and flat outside."""
        quoted = ~np.isnan(self.values)
        rows = np.flatnonzero(quoted.any(axis=1))
        lengths = np.array([period.years for period in self.lengths])
        shares = np.zeros(self.values.shape)
        for row, share in zip(rows, _linear_shares(expiry_times[rows], time), strict=True):
            if share:
                shares[row, quoted[row]] = share * _linear_shares(lengths[quoted[row]], length)
        return shares


def normal_from_black(black: float, shifted_rate: float, years: float) -> float:
    """The normal volatility with the same at-the-money price."""
    return shifted_rate * math.erf(black * math.sqrt(years / 8)) * math.sqrt(2 * math.pi / years)


def _linear_shares(knots: Array, point: float) -> Array:
    place = np.interp(point, knots, np.arange(len(knots)))
    shares: Array = np.maximum(1 - np.abs(np.arange(len(knots)) - place), 0)
    return shares


def _given_cells(quotes: Any) -> dict[tuple[str, str], tuple[Decimal, str | None] | None]:
    if hasattr(quotes, "columns"):  # a pandas DataFrame, with one row for each expiry
        quotes = quotes.stack()
    if not hasattr(quotes, "items"):
        raise InputError(f'quotes = {show(quotes)}. Give a file, or such as {{"1Yx9Y": 102.9}}.')
    cells: dict[tuple[str, str], tuple[Decimal, str | None] | None] = {}
    for key, quote in quotes.items():
        parts = key.lower().split("x") if isinstance(key, str) else key
        if not isinstance(parts, list | tuple) or len(parts) != 2:
            raise InputError(f'the key {show(key)} is not a swaption. Give such as "1Yx9Y".')
        pair = str(text.period("expiry", parts[0])), str(text.period("length", parts[1]))
        blank = quote is None or quote != quote
        cell = None if blank else text.quantity(str(quote))
        if pair in cells or not (blank or (cell and cell[0] > 0)):
            raise InputError(f"{'x'.join(pair)} = {show(quote)}. Give one positive number for it.")
        cells[pair] = cell
    return cells


def _axis(source: str, labels: set[str]) -> dict[str, int]:
    years = {label: text.period("", label).years for label in labels}
    if not 1 <= len(labels) <= MAX_SIDE or min(years.values()) == 0:
        raise InputError(f"{source}: give 1 to {MAX_SIDE} expiries and lengths, all above zero.")
    return {label: place for place, label in enumerate(sorted(labels, key=lambda x: (years[x], x)))}


def _check_unit(source: str, values: Array, unit: str) -> None:
    if np.isnan(values).all():
        raise InputError(f"{source}: every volatility is blank. Give at least one.")
    median = np.nanmedian(values) / 10.0 ** text.UNITS[unit.partition("_")[2]]
    believable = [name for name, (low, high) in _UNITS.items() if low <= median <= high]
    if unit not in believable:
        likely = " or ".join(f'"{name}"' for name in believable)
        advice = f"The unit is probably {likely}." if likely else "Check the quotes' signs of unit."
        raise InputError(
            f'{source}: a typical quote of {median:g} is absurd for "{unit}". {advice}'
        )


def _set_outliers_aside(values: Array, labels: list[str], to_unit: float) -> dict[str, str]:
    """Describe the quotes far from all their neighbours, and blank the wildest in `values`."""
    padded, notes = np.pad(values, 1, constant_values=np.nan), {}
    for label, (row, column) in zip(labels, np.ndindex(values.shape), strict=True):
        around = np.delete(padded[row : row + 3, column : column + 3], 4)
        around, quote = around[~np.isnan(around)], values[row, column]
        ratio = max(quote / around.max(), around.min() / quote) if len(around) >= 2 else 1
        if ratio >= _ODD:
            outcome = "It is left out." if ratio >= _WILD else "Blank it to leave it out."
            notes[label] = (
                f"the {label} volatility, {quote * to_unit:.4g}, is an outlier: its neighbours run "
                f"from {around.min() * to_unit:.4g} to {around.max() * to_unit:.4g}. {outcome}"
            )
            if ratio >= _WILD:
                values[row, column] = np.nan
    return notes

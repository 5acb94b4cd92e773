"""European and Bermudan swaptions."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lmmcore import checks
from lmmcore.checks import Array, Numbers
from lmmcore.errors import InputError
from lmmcore.frozen import saved_as
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.tenor import SAME_DATE, date_index, period_of, snap
from lmmcore.products.protocol import BondFlows, Product, Schedule, side_sign

_WEEK = 7 / 360 + SAME_DATE


@saved_as("BermudanSwaption")
@dataclass(frozen=True, eq=False)
class BermudanSwaption(Product):
    """The right to enter, once, the swap from the next tenor date to `maturity`.

    Args:
        side: "payer" or "receiver" of the strike.
        strike: A decimal.
        exercise_times: In years, in order.
        maturity: The tenor date on which the swap ends.
        swap_starts: Each exercise's first date, where that is not the first tenor date at or after
            it.
    """

    side: str
    strike: float
    exercise_times: Numbers
    maturity: float
    swap_starts: Numbers | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        times = checks.times("exercise_times", self.exercise_times)
        self._set(exercise_times=times)
        _check_terms(self, "exercise_times", times)

    def schedule(self, model: LiborMarketModel) -> Schedule:
        return _schedule(self, model, "exercise_times", checks.plain(self.exercise_times).tolist())

    def bond_flows(self, model: LiborMarketModel) -> list[BondFlows]:
        return _entered(self, model)


@saved_as("EuropeanSwaption")
@dataclass(frozen=True, eq=False)
class EuropeanSwaption(Product):
    """The right to enter, at `expiry`, the swap from the next tenor date to `maturity`.

    Args:
        side: "payer" or "receiver" of the strike.
        strike: A decimal.
        expiry: In years.
        maturity: The tenor date on which the swap ends.
        swap_starts: Each exercise's first date, where that is not the first tenor date at or after
            it.
    """

    side: str
    strike: float
    expiry: float
    maturity: float
    swap_starts: Numbers | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set(expiry=checks.time("expiry", self.expiry))
        _check_terms(self, "expiry", [self.expiry])

    def schedule(self, model: LiborMarketModel) -> Schedule:
        return _schedule(self, model, "expiry", [self.expiry])

    def bond_flows(self, model: LiborMarketModel) -> list[BondFlows]:
        return _entered(self, model)


def swap_weights(accruals: Array, strike: float, first: int, last: int) -> Array:
    """The payer swap between two tenor dates, as weights on the tenor's bonds."""
    weights = np.zeros(len(accruals) + 1)
    weights[first + 1 : last + 1] = -strike * accruals[first:last]
    weights[first] += 1
    weights[last] -= 1
    return weights


def swap_flows(
    model: LiborMarketModel, side: str, strike: float, first: int, last: int
) -> BondFlows:
    """Each period is a bond to its start against bonds to its end, where both are paid."""
    starts, ends = np.arange(first, last), np.arange(first, last) + 1
    dates = np.append(starts, ends)
    amounts = np.append(np.ones(len(starts)), -1 - strike * model.accruals[starts])
    values, paid = side_sign(side) * amounts * model.dynamics.bonds[dates], np.tile(ends, 2)
    return BondFlows(values, model.tenor[dates], model.tenor[dates], model.tenor[paid])


def _entered(
    option: BermudanSwaption | EuropeanSwaption, model: LiborMarketModel
) -> list[BondFlows]:
    rows = np.asarray(option.schedule(model).exercise_weights)
    spans = [np.flatnonzero(row)[[0, -1]].tolist() for row in rows]
    return [swap_flows(model, option.side, option.strike, *span) for span in spans]


def _check_terms(
    option: BermudanSwaption | EuropeanSwaption, name: str, times: Sequence[float]
) -> None:
    Product.__post_init__(option)
    side_sign(option.side)
    maturity = checks.time("maturity", option.maturity)
    option._set(strike=checks.rate("strike", option.strike), maturity=maturity)
    if times[-1] >= maturity - SAME_DATE:
        raise InputError(
            f"{name} = {times[-1]:g} is not before maturity = {maturity:g}, so no swap is left. "
            "Exercise earlier, or give a later maturity."
        )
    if option.swap_starts is not None:
        starts = np.atleast_1d(checks.years("swap_starts", option.swap_starts, 0, 1))
        if len(starts) != len(times):
            raise InputError(
                f"swap_starts has {len(starts)} entries for {len(times)} exercise times. "
                "Give one for each."
            )
        option._set(swap_starts=tuple(starts.tolist()))


def _schedule(
    option: BermudanSwaption | EuropeanSwaption,
    model: LiborMarketModel,
    name: str,
    times: Sequence[float],
) -> Schedule:
    last = date_index(model.tenor, "maturity", option.maturity)
    starts = [None] * len(times) if option.swap_starts is None else checks.plain(option.swap_starts)
    rows = []
    for time, start in zip(times, starts, strict=True):
        first = _first_date(model.tenor, name, snap(model.tenor, name, time), start)
        if first >= last:
            raise InputError(
                f"{name} = {time:g} enters a swap that starts at {model.tenor[first]:g}, which is "
                f"not before maturity = {option.maturity:g}. Exercise earlier."
            )
        rows.append(swap_weights(model.accruals, option.strike, first, last))
    return Schedule(exercise_times=times, exercise_weights=side_sign(option.side) * np.array(rows))


def _first_date(tenor: Array, name: str, time: float, start: float | None) -> int:
    if start is None:
        return next_date(tenor, name, time, ", or state each swap's start with swap_starts=")
    period, first = period_of(tenor, time)[0], date_index(tenor, "swap_starts", start)
    if first < period:
        raise InputError(
            f"swap_starts = {start:g} is a whole period before its exercise at {time:g}. "
            f"Give {tenor[period]:.10g} or a later tenor date."
        )
    return first


def next_date(tenor: Array, name: str, time: float, other_remedy: str = "") -> int:
    """The first tenor date at or after an exercise, from which it takes effect."""
    period, gone = period_of(tenor, time)
    # Most likely a rounded tenor date, and taking the next one would drop a whole period.
    if gone and time - tenor[period] <= _WEEK:
        raise InputError(
            f"{name} = {time:.10g} is just after the tenor date {tenor[period]:.10g}, so it would "
            f"take effect only at {tenor[period + 1]:.10g}. Use that tenor date{other_remedy}."
        )
    return period + 1 if gone else period

"""Caps, floors and swaps: one payment for each period, and no exercise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.frozen import saved_as
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.paths import Paths, like, places_like, rows
from lmmcore.model.tenor import span
from lmmcore.products.protocol import BondFlows, CashFlows, Product, Schedule, side_sign
from lmmcore.products.swaptions import swap_flows


class Periods(NamedTuple):
    rates: Sequence[int]
    fixing_times: Sequence[float]
    entry_times: Sequence[float]
    """Each period's end, or its start if its rate is known then."""


def strip_flows(paths: Paths, periods: Periods, amounts: Callable[[Tensor], Tensor]) -> Tensor:
    """[time, path]: `amounts(fixings[period, path])`, each paid at its period's end."""
    assert paths.forwards is not None and paths.deflators is not None
    model, rates = paths.model, np.array(periods.rates)
    places = np.array(paths.indices(periods.fixing_times)) * len(model.accruals) + rates
    fixings = rows(paths.forwards.movedim(0, -1).flatten(0, 1), places)
    entries = paths.indices(periods.entry_times)
    deflated = amounts(fixings) * rows(paths.deflators.T, entries)
    if (waits := model.accruals[rates] * (periods.entry_times == model.tenor[rates])).any():
        deflated = deflated / (1 + like(waits[:, None], fixings) * fixings)
    return torch.zeros_like(paths.deflators.T).index_copy(
        0, places_like(entries, fixings), deflated
    )


class _Strip(Product):
    """One payment at the end of each period.

    Args:
        strike: A decimal.
        start: The tenor date on which the first period starts.
        maturity: The tenor date on which the last one ends.
    """

    strike: float
    start: float
    maturity: float

    def __post_init__(self) -> None:
        super().__post_init__()
        start, maturity = checks.time("start", self.start), checks.time("maturity", self.maturity)
        if maturity <= start:
            raise InputError(
                f"maturity = {maturity:g} is not after start = {start:g}. Give a later one."
            )
        self._set(strike=checks.rate("strike", self.strike), start=start, maturity=maturity)

    def _rate_paid(self, fixings: Tensor) -> Tensor:
        raise NotImplementedError

    def _periods(self, model: LiborMarketModel) -> Periods:
        rates = span(model.tenor, self.start, self.maturity, "maturity")
        # Each payment is entered when its rate fixes.
        times = (model.tenor[1:] if model.fixing == "arrears" else model.tenor[:-1])[rates].tolist()
        return Periods(range(rates.start, rates.stop), times, times)

    def schedule(self, model: LiborMarketModel) -> Schedule:
        periods = self._periods(model)
        ends = model.tenor[1:][periods.rates]
        return Schedule(times=periods.entry_times, payment_times=ends)

    def cash_flows(self, paths: Paths) -> CashFlows:
        periods = self._periods(paths.model)
        accruals = paths.model.accruals[periods.rates, None]
        flows = strip_flows(paths, periods, lambda x: like(accruals, x) * self._rate_paid(x))
        return CashFlows(flows=flows.T)


@saved_as("Cap")
@dataclass(frozen=True, eq=False)
class Cap(_Strip):
    """Pays accrual·max(rate − strike, 0) at the end of each period from `start` to `maturity`."""

    strike: float
    start: float
    maturity: float

    def _rate_paid(self, fixings: Tensor) -> Tensor:
        return (fixings - self.strike).relu()


@saved_as("Floor")
@dataclass(frozen=True, eq=False)
class Floor(_Strip):
    """Pays accrual·max(strike − rate, 0) at the end of each period from `start` to `maturity`."""

    strike: float
    start: float
    maturity: float

    def _rate_paid(self, fixings: Tensor) -> Tensor:
        return (self.strike - fixings).relu()


@saved_as("Swap")
@dataclass(frozen=True, eq=False)
class Swap(_Strip):
    """The floating rate against `strike`.

    Args:
        side: "payer" or "receiver" of the strike.
    """

    side: str
    strike: float
    start: float
    maturity: float

    def __post_init__(self) -> None:
        super().__post_init__()
        side_sign(self.side)

    def _rate_paid(self, fixings: Tensor) -> Tensor:
        return side_sign(self.side) * (fixings - self.strike)

    def bond_flows(self, model: LiborMarketModel) -> list[BondFlows]:
        rates = span(model.tenor, self.start, self.maturity, "maturity")
        return [swap_flows(model, self.side, self.strike, rates.start, rates.stop)]

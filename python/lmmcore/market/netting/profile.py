"""What `exposure` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from lmmcore import checks
from lmmcore.checks import Array
from lmmcore.frozen import saved_as, to_data

_DISAGREEMENT = 0.02


@saved_as("DatedExposure")
@dataclass(frozen=True, eq=False, kw_only=True)
class Exposure:
    """A netting set's value less its collateral, E, just after each date's payments and exercises.

    Args:
        trades: Their ids.
        dates: Those of the profile.
        expected_positive: The discounted mean of max(E, 0).
        expected_negative: The discounted mean of min(E, 0).
        expected_positive_stderr: Its standard error.
        expected_negative_stderr: Its standard error.
        quantile_level: The probability of `quantile`.
        quantile: Of E in the spot measure, not discounted.
        uncollateralised: With collateral: those five profiles without it, by name.
        value: Of the trades today, in the set's model.
        value_stderr: Its standard error.
        epe: The mean over the first year of max(E, 0)'s mean in each date's forward measure. Not
            discounted.
        effective_epe: The same of its running maximum.
        peak_pfe: The highest quantile on any day simulated, and at least zero.
        peak_pfe_date: That day.
        cva: The expected loss from their default; None without a hazard rate.
        dva: The expected gain from ours.
        fva: The cost of funding E, less the benefit.
        cva_stderr: Its standard error.
        dva_stderr: Its standard error.
        fva_stderr: Its standard error.
        cva_by_trade: Shares that add up to it.
        dva_by_trade: Shares that add up to it.
        fva_by_trade: Shares that add up to it.
        cva_delta: With `risk`: per basis point of each curve quote.
        cva_vega: With `risk`: per basis point of each volatility quote.
        paths: How many were simulated.
        warnings: Each was also raised as an `AccuracyWarning`.
    """

    trades: tuple[str, ...]
    dates: tuple[date, ...]
    expected_positive: Array
    expected_negative: Array
    expected_positive_stderr: Array
    expected_negative_stderr: Array
    quantile_level: float
    quantile: Array
    uncollateralised: dict[str, Array] | None = None
    value: float = 0.0
    value_stderr: float = 0.0
    epe: float = 0.0
    effective_epe: float = 0.0
    peak_pfe: float = 0.0
    peak_pfe_date: date | None = None
    cva: float | None = None
    dva: float | None = None
    fva: float | None = None
    cva_stderr: float | None = None
    dva_stderr: float | None = None
    fva_stderr: float | None = None
    cva_by_trade: dict[str, float] | None = None
    dva_by_trade: dict[str, float] | None = None
    fva_by_trade: dict[str, float] | None = None
    cva_delta: dict[str, float] | None = None
    cva_vega: dict[str, float] | None = None
    paths: int
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        own = vars(self)
        arrays = [name for name in own if name.startswith("expected") or name == "quantile"]
        own.update({name: checks.plain(own[name]) for name in arrays})
        if without := self.uncollateralised:
            own["uncollateralised"] = {name: checks.plain(x) for name, x in without.items()}
        # They come in the trades' order, since saved data cannot take any id for a key.
        for name in ("cva_by_trade", "dva_by_trade", "fva_by_trade"):
            if isinstance(own[name], tuple):
                own[name] = dict(zip(self.trades, own[name], strict=True))

    def to_dict(self) -> dict[str, Any]:
        """As `lmmcore price --json` has it."""
        return dict(to_data(self, typed=False))

    def checked_against(self, prices: Mapping[str, float]) -> Exposure:
        """With a warning if today's value is far from the sum of the trades' own prices."""
        if not prices.keys() >= set(self.trades):
            return self
        own, plain = [prices[x] for x in self.trades], self.uncollateralised or vars(self)
        peak = np.abs([plain["expected_positive"], plain["expected_negative"]]).max()
        allowed = _DISAGREEMENT * max(sum(map(abs, own)), peak) + 3 * self.value_stderr
        if abs(self.value - sum(own)) <= allowed:
            return self
        note = (
            f"in the set's one model the trades are worth {self.value:,.6g} today, and each in its "
            f"own {sum(own):,.6g}. Give a cube, which fits every strike at once, or more "
            "iterations in [method]."
        )
        return replace(self, warnings=(*self.warnings, note))

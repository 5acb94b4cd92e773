"""Instantaneous volatilities, per √year. Any parameter may be a tensor that requires a gradient."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Array, Numbers
from lmmcore.errors import InputError
from lmmcore.frozen import Frozen, saved_as

MAX_VOLATILITY = 5.0
_PERCENT = f"is {MAX_VOLATILITY:.0%} or more, so probably in percent. Give a decimal: 0.2 for 20%."


def _check_size(name: str, values: Array, *, signed: bool = False) -> None:
    checks.refuse_where(name, values, ~np.isfinite(values), "is not finite. Give a finite number.")
    checks.refuse_where(name, values, np.abs(values) >= MAX_VOLATILITY, _PERCENT)
    if not signed:
        checks.refuse_where(name, values, values < 0, "is negative. Give zero or more.")


def _check_per_rate(name: str, value: Numbers, rates: int) -> None:
    values = checks.plain(value)
    if values.ndim and len(values) != rates:
        raise InputError(
            f"{name} has {len(values)} entries for {rates} rates. Give one, or one per rate."
        )


class Volatility(Frozen):
    """The base of the volatilities, which are per √year. A parameter may require a gradient."""

    def at(self, tenor: Tensor, period: int, times: Tensor) -> Tensor:
        """Volatilities [time, rate] at `times[time, 1]`, all inside one period."""
        raise NotImplementedError

    def check(self, rates: int, first_live: int) -> None:
        """Refuse what does not suit the model. In period k, rates from k + first_live move."""

    @property
    def requires_grad(self) -> bool:
        return any(checks.tracks_gradient(getattr(self, f.name)) for f in fields(self))  # type: ignore[arg-type]

    def _keep(self, name: str, *ndims: int, finite: bool = True) -> Array:
        given = getattr(self, name)
        values = checks.array(name, given, *ndims, finite=finite)
        self._set(**{name: checks.keep_gradient(given, values if values.ndim else float(values))})
        return values


@saved_as("ConstantVolatility")
@dataclass(frozen=True, eq=False)
class ConstantVolatility(Volatility):
    """One volatility for all times.

    Args:
        value: A decimal, or one per rate.
    """

    value: Numbers

    def __post_init__(self) -> None:
        _check_size("volatility value", self._keep("value", 0, 1))

    def check(self, rates: int, first_live: int) -> None:
        _check_per_rate("volatility value", self.value, rates)

    def at(self, tenor: Tensor, period: int, times: Tensor) -> Tensor:
        return checks.tensor(self.value).expand(len(times), len(tenor) - 1)


@saved_as("HumpedVolatility")
@dataclass(frozen=True, eq=False)
class HumpedVolatility(Volatility):
    """scale·((slope·s + offset)·exp(−decay·s) + level), with s the time to the rate's fixing.

    Args:
        slope: How steeply the hump rises.
        decay: How quickly it fades, per year.
        level: The volatility long before the fixing.
        offset: What is added to `level` at the fixing.
        scale: One number, or one per rate.
    """

    slope: Numbers
    decay: Numbers
    level: Numbers
    offset: Numbers = 0.0
    scale: Numbers = 1.0

    def __post_init__(self) -> None:
        slope, decay, level, offset = (
            float(self._keep(name, 0)) for name in ("slope", "decay", "level", "offset")
        )
        checks.positive("decay", decay, or_zero=True)
        scale = self._keep("scale", 0, 1)
        checks.refuse_where("scale", scale, scale < 0, "is negative. Give zero or more.")
        years = np.linspace(0, 30, 1201)
        hump = scale.max(initial=0) * ((slope * years + offset) * np.exp(-decay * years) + level)
        for bad, why in (
            (hump >= MAX_VOLATILITY, _PERCENT),
            (hump < -1e-12, "is negative. Raise level or offset."),
        ):
            if bad.any():
                raise InputError(
                    f"slope = {slope:g}, level = {level:g} and offset = {offset:g} give a "
                    f"volatility of {hump[bad][0]:g} at {years[bad][0]:g} years to fixing, "
                    f"which {why}"
                )

    @classmethod
    def from_abcd(
        cls, a: Numbers, b: Numbers, c: Numbers, d: Numbers, scale: Numbers = 1.0
    ) -> HumpedVolatility:
        """From the market's letters: (a + b·s)·exp(−c·s) + d."""
        return cls(slope=b, decay=c, level=d, offset=a, scale=scale)

    def check(self, rates: int, first_live: int) -> None:
        _check_per_rate("scale", self.scale, rates)

    def at(self, tenor: Tensor, period: int, times: Tensor) -> Tensor:
        slope, decay, level, offset, scale = map(
            checks.tensor, (self.slope, self.decay, self.level, self.offset, self.scale)
        )
        to_fixing = (tenor[:-1] - times).clamp(min=0)
        return scale * ((slope * to_fixing + offset) * torch.exp(-decay * to_fixing) + level)


class _Table(Volatility):
    """Values by period and rate. Entries of fixed rates are ignored, and may be anything."""

    values: Numbers

    def _check_live(self, first_live: int) -> None:
        values = checks.plain(self.values)
        live = np.triu(np.ones(values.shape[:2], dtype=bool), first_live)
        signed = values.ndim == 3
        live_values = np.where(live[..., None] if signed else live, values, 0)
        _check_size("volatility values", live_values, signed=signed)

    def check(self, rates: int, first_live: int) -> None:
        shape = checks.plain(self.values).shape
        if shape[:2] != (rates, rates) or not 1 <= shape[-1] <= rates:
            raise InputError(
                f"volatility values have shape {shape} for {rates} rates. Give {rates} periods by "
                f"{rates} rates" + (f" by 1 to {rates} factors." if len(shape) == 3 else ".")
            )
        self._check_live(first_live)


@saved_as("PiecewiseVolatility")
@dataclass(frozen=True, eq=False)
class PiecewiseVolatility(_Table):
    """Constant in each period.

    Args:
        values: [period, rate]. Entries of fixed rates are ignored.
    """

    values: Numbers

    def __post_init__(self) -> None:
        self._keep("values", 2, finite=False)
        self._check_live(1)

    def at(self, tenor: Tensor, period: int, times: Tensor) -> Tensor:
        row = self.values[period]  # type: ignore[index]
        return checks.tensor(row).expand(len(times), -1)


@saved_as("FactorLoadings")
@dataclass(frozen=True, eq=False)
class FactorLoadings(_Table):
    """Volatility and correlation together, used as given.

    Args:
        values: [period, rate, factor]. Entries of fixed rates are ignored.
    """

    values: Numbers

    def __post_init__(self) -> None:
        self._keep("values", 3, finite=False)
        self._check_live(1)


@saved_as("HullWhiteVolatility")
@dataclass(frozen=True, eq=False)
class HullWhiteVolatility(Volatility):
    """The volatility of log(1 + τ·L) when the short rate is Hull-White's."""

    mean_reversion: Numbers
    sigma: Numbers

    def __post_init__(self) -> None:
        reversion, sigma = self._keep("mean_reversion", 0), self._keep("sigma", 0)
        why = "is out of range, perhaps in percent. Give a decimal from {} to {}."
        bad_reversion = (reversion < -0.2) | (reversion > 2)
        checks.refuse_where("mean_reversion", reversion, bad_reversion, why.format(-0.2, 2))
        checks.refuse_where("sigma", sigma, (sigma < 0) | (sigma > 0.2), why.format(0, 0.2))

    def at(self, tenor: Tensor, period: int, times: Tensor) -> Tensor:
        reversion, lengths = checks.tensor(self.mean_reversion), tenor.diff()
        if reversion.abs() < 1e-7:
            duration = lengths * (1 - reversion * lengths / 2)
        else:
            duration = -torch.expm1(-reversion * lengths) / reversion
        to_fixing = (tenor[:-1] - times).clamp(min=0)
        return checks.tensor(self.sigma) * duration * torch.exp(-reversion * to_fixing)

"""The function φ in dL = φ(L)·σ·dW."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lmmcore import checks
from lmmcore.checks import Array, Numbers
from lmmcore.errors import InputError
from lmmcore.frozen import Frozen, saved_as


@dataclass(frozen=True)
class Shape:
    """Every φ as slope·(L + shift)·max(L, epsilon)^(power − 1), which is what the engine takes."""

    shifts: Array
    slopes: Array
    power: float = 1.0
    epsilon: float = 0.0

    def relative(self, forwards: Array) -> Array:
        """φ(L)/(L + shift): turns a volatility into that of the shifted rate's logarithm."""
        return self.slopes * np.maximum(forwards, max(self.epsilon, 1e-12)) ** (self.power - 1)

    def phi(self, forwards: Array) -> Array:
        return (forwards + self.shifts) * self.relative(forwards)


class LocalVolatility(Frozen):
    """The base of `Lognormal`, `Displaced`, `CEV` and `LCEV`: φ in dL = φ(L)·σ·dW."""

    def shape(self, rates: int) -> Shape:
        raise NotImplementedError


@saved_as("Lognormal")
@dataclass(frozen=True, eq=False)
class Lognormal(LocalVolatility):
    """φ(L) = L."""

    def shape(self, rates: int) -> Shape:
        return Shape(np.zeros(rates), np.ones(rates))


@saved_as("Displaced")
@dataclass(frozen=True, eq=False)
class Displaced(LocalVolatility):
    """φ(L) = slope·(L + shift).

    Args:
        shift: A decimal, or one per rate. Rates stay above minus this.
        slope: Multiplies every volatility; or one per rate. Among those, a negative one makes the
            volatility fall as the rate rises, and the rate stays below minus its shift.
    """

    shift: Numbers
    slope: Numbers = 1.0

    def __post_init__(self) -> None:
        shift = checks.array("shift", self.shift, 0, 1)
        slope = checks.array("slope", self.slope, 0, 1)
        checks.refuse_where(
            "slope", slope, (slope == 0) & bool(slope.ndim), "is zero. Give another."
        )
        self._set(
            shift=shift if shift.ndim else float(shift),
            slope=slope if slope.ndim else checks.positive("slope", self.slope),
        )

    def shape(self, rates: int) -> Shape:
        terms = {name: checks.plain(getattr(self, name)) for name in ("shift", "slope")}
        for name, values in terms.items():
            if values.ndim and len(values) != rates:
                raise InputError(
                    f"{name} has {len(values)} entries for {rates} rates. "
                    "Give one, or one per rate."
                )
        return Shape(terms["shift"] * np.ones(rates), terms["slope"] * np.ones(rates))


def _checked_power(value: object) -> float:
    power = checks.number("power", value)
    if not 0 < power <= 1:
        raise InputError(
            f"power = {power:g} is out of range. Give more than 0 and at most 1; "
            "for normal rates use Displaced with a large shift."
        )
    return power


@saved_as("CEV")
@dataclass(frozen=True, eq=False)
class CEV(LocalVolatility):
    """φ(L) = L^power. A rate that reaches zero stays there.

    Args:
        power: Above 0, and at most 1.
    """

    power: float

    def __post_init__(self) -> None:
        self._set(power=_checked_power(self.power))

    def shape(self, rates: int) -> Shape:
        return Shape(np.zeros(rates), np.ones(rates), self.power)


@saved_as("LCEV")
@dataclass(frozen=True, eq=False)
class LCEV(LocalVolatility):
    """φ(L) = L·min(epsilon^(power − 1), L^(power − 1)).

    Args:
        power: Above 0, and at most 1.
        epsilon: The rate below which it is lognormal, and not CEV.
    """

    power: float
    epsilon: float

    def __post_init__(self) -> None:
        epsilon = checks.positive("epsilon", checks.rate("epsilon", self.epsilon))
        self._set(power=_checked_power(self.power), epsilon=epsilon)

    def shape(self, rates: int) -> Shape:
        return Shape(np.zeros(rates), np.ones(rates), self.power, self.epsilon)

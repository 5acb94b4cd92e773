"""The LIBOR market model."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Array, Numbers
from lmmcore.errors import InputError
from lmmcore.frozen import Frozen, saved_as
from lmmcore.model.correlation import Correlation, ExponentialCorrelation, valid_matrix
from lmmcore.model.covariance import Covariance
from lmmcore.model.dynamics import Dynamics
from lmmcore.model.local_volatility import Displaced, LocalVolatility, Lognormal
from lmmcore.model.stepping import Simulation, checked_simulation
from lmmcore.model.tenor import MAX_RATES, checked_tenor, period_of, snap, span
from lmmcore.model.variance import StochasticVariance
from lmmcore.model.volatility import FactorLoadings, HullWhiteVolatility, Volatility


@saved_as("LiborMarketModel")
@dataclass(frozen=True, eq=False, init=False)
class LiborMarketModel(Frozen):
    """Forward rates that follow dL = √V·φ(L)·σ(t)·dW, with the drift that leaves no arbitrage.

    Args:
        tenor: The dates T_0 = 0 < … < T_N, in years.
        forwards: Today's L_0 … L_{N−1}, as decimals.
        volatility: σ, such as `ConstantVolatility(0.2)`.
        correlation: An `ExponentialCorrelation`, a `TabulatedCorrelation` or an N by N matrix;
            None with `FactorLoadings`.
        local_volatility: φ.
        factors: None is full rank; fewer keeps the correlation's leading principal components.
        accruals: Year fractions; by default the tenor's differences.
        fixing: "advance"; or "arrears", where a rate lives on through its own period, as a
            compounded overnight rate does.
        variance: The law of V. With None it is always 1.
    """

    tenor: Array
    forwards: Array | Tensor
    volatility: Volatility
    correlation: Correlation | Array | None
    local_volatility: LocalVolatility
    factors: int | None
    accruals: Array
    fixing: str
    variance: StochasticVariance | None

    def __init__(
        self,
        tenor: Numbers,
        forwards: Numbers,
        volatility: Volatility,
        correlation: Correlation | Numbers | None = None,
        *,
        local_volatility: LocalVolatility = Lognormal(),
        factors: int | None = None,
        accruals: Numbers | None = None,
        fixing: str = "advance",
        variance: StochasticVariance | None = None,
    ) -> None:
        dates = checked_tenor(tenor)
        curve = _per_period("forwards", checks.rates("forwards", forwards, 1), dates)
        checks.instance("volatility", volatility, Volatility, "one such as ConstantVolatility(0.2)")
        checks.instance("local_volatility", local_volatility, LocalVolatility, "Lognormal() or kin")
        if variance is not None:
            checks.instance(
                "variance", variance, StochasticVariance, "StochasticVariance(κ, η) or None"
            )
        if not isinstance(correlation, Correlation | None):
            correlation = checks.array("correlation", correlation, 2)
        self._set(
            tenor=dates,
            forwards=checks.keep_gradient(forwards, curve),
            volatility=volatility,
            correlation=correlation,
            local_volatility=local_volatility,
            factors=None if factors is None else checks.integer("factors", factors, 1, MAX_RATES),
            accruals=_checked_accruals(accruals, dates),
            fixing=checks.choice("fixing", fixing, ("advance", "arrears")),
            variance=variance,
        )
        volatility.check(len(curve), self.dynamics.covariance.first_live)
        self.dynamics.check_curves("forwards", curve)
        self.dynamics.check_bonds_stay_positive()

    @classmethod
    def from_curve(
        cls,
        tenor: Numbers,
        discount_factors: Numbers,
        volatility: Volatility,
        correlation: Correlation | Numbers | None = None,
        **options: Any,
    ) -> LiborMarketModel:
        """From one discount factor per tenor date. Today's, which is 1, may be left out."""
        dates = checked_tenor(tenor)
        name = "discount_factors"
        checked = checks.array(name, discount_factors, 1)
        checks.refuse_where(name, checked, checked <= 0, "is not positive. Give bond prices.")
        bonds = checks.tensor(checks.keep_gradient(discount_factors, checked))
        if len(checked) == len(dates):
            if abs(checked[0] - 1) > 1e-9:
                raise InputError(f"{name}[0] = {checked[0]:g} is today's. Give 1, or leave it out.")
            bonds = bonds[1:]
        _per_period(name, checks.plain(bonds), dates)
        before = bonds.roll(1)
        before[0] = 1
        accruals = checks.tensor(_checked_accruals(options.get("accruals"), dates))
        return cls(dates, (before / bonds - 1) / accruals, volatility, correlation, **options)

    @classmethod
    def hull_white(
        cls,
        tenor: Numbers,
        forwards: Numbers,
        mean_reversion: Numbers,
        sigma: Numbers,
        *,
        accruals: Numbers | None = None,
    ) -> LiborMarketModel:
        """The one-factor displaced model whose bonds are exactly those of Hull-White."""
        dates = checked_tenor(tenor)
        lengths = _checked_accruals(accruals, dates)
        return cls(
            dates,
            forwards,
            HullWhiteVolatility(mean_reversion, sigma),
            ExponentialCorrelation(0.0),
            local_volatility=Displaced(1 / lengths),
            factors=1,
            accruals=lengths,
        )

    def discount(self, t: float) -> float:
        """Today's price of the bond to `t`: log-linear between tenor dates."""
        period, gone = period_of(self.tenor, snap(self.tenor, "t", checks.time("t", t)))
        bonds = self.dynamics.bonds
        return float(
            bonds[period] * (bonds[period + 1] / bonds[period]) ** gone if gone else bonds[period]
        )

    def annuity(self, start: float, end: float) -> float:
        """Today's value of a rate of 1 paid between two tenor dates."""
        rates = span(self.tenor, checks.time("start", start), checks.time("end", end))
        return float((self.accruals * self.dynamics.bonds[1:])[rates].sum())

    def swap_rate(self, start: float, end: float) -> float:
        """Today's par rate of the swap between two tenor dates."""
        rates = span(self.tenor, checks.time("start", start), checks.time("end", end))
        weights = (self.accruals * self.dynamics.bonds[1:])[rates]
        return float(np.average(checks.plain(self.forwards)[rates], weights=weights))

    def pseudo_roots(
        self, simulation: Simulation | None = None, *, times: Numbers | None = None
    ) -> Array | Tensor:
        """Roots [step, rate, factor] of each step's covariance: a tensor if they need a gradient.

        The steps are those of `simulate` with the same `simulation` and `times`.
        """
        dates = None if times is None else checks.times("times", times)
        roots, _ = self.dynamics.covariance.roots(
            self.dynamics.grid(checked_simulation(simulation), dates)
        )
        return roots if roots.requires_grad else checks.plain(roots)

    @property
    def dynamics(self) -> Dynamics:
        """For lmmcore's own packages. It may change in any release."""
        return self._dynamics

    @cached_property
    def _dynamics(self) -> Dynamics:
        curve, covariance = checks.plain(self.forwards), self._covariance()
        variance = self.variance if self.variance and self.variance.volatility else None
        return Dynamics(
            self.tenor, curve, self.accruals, self.local_volatility, covariance, variance
        )

    def _covariance(self) -> Covariance:
        rates, first_live = len(self.accruals), int(self.fixing == "advance")
        if isinstance(self.volatility, FactorLoadings):
            factors = checks.plain(self.volatility.values).shape[2]
            if self.correlation is not None or self.factors not in (None, factors):
                raise InputError(
                    f"correlation = {checks.show(self.correlation)} and factors = {self.factors} "
                    "conflict with FactorLoadings, which fix both. Leave them out."
                )
            return Covariance(self.tenor, self.volatility, None, factors, first_live)
        if self.correlation is None:
            raise InputError(
                f"correlation = None, but {type(self.volatility).__name__} needs one. "
                "Give an ExponentialCorrelation or a matrix."
            )
        if self.factors is not None and self.factors > rates:
            raise InputError(
                f"factors = {self.factors} is more than the {rates} rates. "
                "Give fewer, or None for full rank."
            )
        if isinstance(self.correlation, Correlation):
            matrix = functools.partial(self.correlation.matrix, self.tenor)
        else:
            matrix = functools.partial(lambda x, period: x, valid_matrix(self.correlation, rates))
        factors = min(self.factors or rates, max(rates - first_live, 1))
        return Covariance(self.tenor, self.volatility, matrix, factors, first_live)


def _per_period(name: str, values: Array, tenor: Array) -> Array:
    if len(values) != len(tenor) - 1:
        raise InputError(
            f"{name} has {len(values):,} entries, but the tenor's {len(tenor)} dates make "
            f"{len(tenor) - 1} periods. Give one per period."
        )
    return values


def _checked_accruals(value: Numbers | None, tenor: Array) -> Array:
    lengths = np.diff(tenor)
    accruals = checks.array("accruals", lengths if value is None else value, 1)
    _per_period("accruals", accruals, tenor)
    why = "is not a year fraction of its period. Give one above 0, near the period's length."
    checks.refuse_where(
        "accruals", accruals, (accruals <= 0) | (accruals > 2 * lengths + 0.02), why
    )
    return accruals

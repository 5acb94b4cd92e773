"""A model, a time grid and portfolios of bonds, as the engine takes them."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmmcore import _core, checks
from lmmcore.checks import Array
from lmmcore.errors import InputError
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.stepping import Simulation
from lmmcore.model.variance import StochasticVariance

MAX_SOBOL_DIMENSIONS = torch.quasirandom.SobolEngine.MAXDIM


@dataclass(frozen=True, eq=False)
class Portfolios:
    """Rows of weights on the tenor's bonds, each valued at one index of the grid, in order."""

    times: Sequence[int] = ()
    weights: Array | None = None
    scale: float = 1.0
    floored: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    """Gradients flow to `forwards`, `roots` and `shifts`: float64 tensors on the CPU."""

    model: LiborMarketModel
    simulation: Simulation
    times: Array
    forwards: Tensor
    roots: Tensor
    shifts: Tensor
    variance: StochasticVariance | None
    portfolios: Portfolios
    kept_times: Sequence[int] = ()
    """If given, fields are written at these indices alone, and moves are summed between them."""

    @classmethod
    def build(
        cls, model: LiborMarketModel, simulation: Simulation, times: Array, portfolios: Portfolios
    ) -> "Plan":
        if model.volatility.requires_grad and torch.is_grad_enabled():
            roots, _ = model.dynamics.covariance.roots(times)
        else:
            roots = torch.from_numpy(model.dynamics.fixed_roots(times)[0])
        forwards, shifts = map(checks.tensor, (model.forwards, model.dynamics.shape.shifts))
        plan = cls(
            model, simulation, times, forwards, roots, shifts, model.dynamics.variance, portfolios
        )
        if simulation.sequence == "sobol" and not plan.suits_sobol:
            raise InputError(
                f"sequence = 'sobol' needs steps × factors = {plan.dimensions:,} dimensions, and "
                f"the limit is {MAX_SOBOL_DIMENSIONS:,}. Use fewer, or sequence='philox'."
            )
        return plan

    @classmethod
    def fixed(cls, model: LiborMarketModel, simulation: Simulation, times: Array) -> "Plan":
        """With no gradient, and no portfolio."""
        with torch.inference_mode(False), torch.no_grad():
            plan = cls.build(model, simulation, times, Portfolios())
            return dataclasses.replace(plan, forwards=plan.forwards.detach())

    @property
    def normals(self) -> int:
        """Of one step. The variance's is the last."""
        return self.roots.shape[2] + (self.variance is not None)

    @property
    def dimensions(self) -> int:
        return self.roots.shape[0] * self.normals

    @property
    def suits_sobol(self) -> bool:
        return self.dimensions <= MAX_SOBOL_DIMENSIONS

    def inputs(self) -> _core.PlanInputs:
        return _core.PlanInputs(**self.terms())

    def terms(self) -> dict[str, Any]:
        """As numbers and arrays."""
        model, shape, portfolios = self.model, self.model.dynamics.shape, self.portfolios
        sobol = self.simulation.sequence == "sobol" and self.dimensions > 0
        return {
            "tenor": model.tenor,
            "forwards": checks.plain(self.forwards),
            "accruals": model.accruals,
            "shifts": checks.plain(self.shifts),
            "slopes": shape.slopes,
            "power": shape.power,
            "epsilon": shape.epsilon,
            "arrears": model.fixing == "arrears",
            "times": self.times,
            "factors": self.roots.shape[2],
            "roots": checks.plain(self.roots),
            "triangular": model.dynamics.covariance.triangular,
            "terminal": self.simulation.measure == "terminal",
            "euler": self.simulation.scheme == "euler",
            "portfolio_times": list(portfolios.times),
            "weights": [] if portfolios.weights is None else portfolios.weights,
            "scale": portfolios.scale,
            "floored": portfolios.floored,
            "sobol_directions": _sobol_directions(self.dimensions) if sobol else [],
            "variance_reversion": self.variance.mean_reversion if self.variance else 0,
            "variance_volatility": self.variance.volatility if self.variance else 0,
            "kept_times": list(self.kept_times),
        }


@functools.lru_cache(maxsize=4)
def _sobol_directions(dimensions: int) -> NDArray[np.uint32]:
    """Joe and Kuo's direction numbers, as torch holds them."""
    with torch.device("cpu"):
        engine = torch.quasirandom.SobolEngine(dimensions)  # type: ignore[no-untyped-call]
    directions: NDArray[np.uint32] = engine.sobolstate.numpy().astype(np.uint32)
    return directions

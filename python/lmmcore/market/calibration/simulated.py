"""The fitted swaptions' volatilities in the model that prices: simulated, step error and all."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from scipy import special
from torch import Tensor
from torch.nn import functional

from lmmcore.checks import Array, plain, tensor
from lmmcore.market.calibration.approximation import Terms
from lmmcore.market.calibration.basket import Basket
from lmmcore.market.data.smiles import density, implied_volatility
from lmmcore.methods import sampling
from lmmcore.methods.method import Control
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.stepping import Simulation
from lmmcore.model.tenor import period_of
from lmmcore.products.protocol import Dates
from lmmcore.simulation.engine import Engine, Run
from lmmcore.simulation.plan import Portfolios
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream

_PATHS, _GRADIENT_PATHS = 2**16, 2**14
_AT_ONCE = 2**20  # options × paths
_CPU = torch.device("cpu")


class Simulated:
    """On fixed Sobol points, so that a fit depends on its quotes alone, and smoothly."""

    def __init__(self, basket: Basket, model: LiborMarketModel, simulation: Simulation) -> None:
        self.inputs, self.expiries, self.simulation = basket.inputs, basket.expiries, simulation
        self.model, self.dates = model, Dates(tuple(np.unique(basket.expiries)))
        self.problem = Problem(
            model, self.dates, replace(simulation, measure="spot"), 0, _CPU, torch.float32
        ).quasi_random()
        # How many standard deviations each strike is from its forward rate.
        self.distances = self.inputs.offsets / self.inputs.targets / np.sqrt(self.expiries)

    @property
    def trust(self) -> Array:
        """1, falling to 0 where hardly a path reaches the strike."""
        return np.asarray(1 / (1 + (self.distances / 3.2) ** 16))

    def volatilities(self) -> Array:
        problem, (forwards, _, offsets, _) = self.problem, map(tensor, self.inputs)
        measure = self._payoffs(problem, forwards, offsets)
        pieces = problem.streams.pieces(problem.streams.run(Stream.FIT, _PATHS), self._at_once)
        return self._implied(np.sum([plain(measure(run).sum(1)) for run in pieces], 0) / _PATHS)

    def checked(self, paths: int, seed: int) -> tuple[Array, Array]:
        """Volatilities and their standard errors, on fresh paths."""
        problem = Problem(self.model, self.dates, self.simulation, seed, _CPU, torch.float64)
        measure = self._payoffs(problem, tensor(self.inputs.forwards), tensor(self.inputs.offsets))
        means = sampling.average(
            problem, Stream.PILOT, paths, measure, Control(), most=self._at_once
        )
        return self._implied(means.mean), means.stderr / self._vegas(self.inputs.targets)

    def gradients(
        self, weights: Array, volatilities: Array, terms: Terms
    ) -> tuple[Terms, Array, Array]:
        """Of the weighted sum of the volatilities: to the terms, the forwards and the offsets."""
        forwards, offsets, sigma = leaves = [
            tensor(x).detach().clone().requires_grad_()
            for x in (self.inputs.forwards, self.inputs.offsets, terms.sigma)
        ]
        plan, totals = self.problem.plan, [np.zeros(x.shape) for x in leaves]
        periods = [period_of(self.model.tenor, time)[0] for time in plan.times[:-1]]
        # The strike's own share in a call's price is in the control's, which is left out.
        seeds = tensor(weights / self._vegas(volatilities) / _GRADIENT_PATHS)
        scales = (sigma / sigma.detach().clamp(min=1e-300))[periods, :, None]
        problem = self.problem.with_plan(forwards=forwards, roots=plan.roots * scales)
        measure = self._payoffs(problem, forwards, offsets)
        for run in problem.streams.pieces(
            problem.streams.run(Stream.FIT, _GRADIENT_PATHS), self._at_once
        ):
            found = torch.autograd.grad(
                measure(run).sum(1).double() @ seeds, leaves, retain_graph=True
            )
            totals = [total + plain(x) for total, x in zip(totals, found, strict=True)]
        return Terms(np.where(plain(sigma) > 0, totals[2], 0)), totals[0], totals[1]

    @property
    def _at_once(self) -> int:
        return max(2 ** int(math.log2(_AT_ONCE / len(self.expiries))), 256)

    def _payoffs(
        self, problem: Problem, forwards: Tensor, offsets: Tensor
    ) -> Callable[[Run], Tensor]:
        """[option, path]: the payer's, less its delta in the swap, per unit of annuity."""
        legs, times = (
            np.stack(np.split(self.inputs.legs, 2), 1),
            np.searchsorted(problem.knots.grid, self.expiries),
        )
        portfolios = Portfolios(times.repeat(2).tolist(), legs.reshape(2 * len(legs), -1))
        engine = Engine(replace(problem.plan, portfolios=portfolios), _CPU, problem.dtype)
        growth = functional.pad(1 + tensor(self.model.accruals) * forwards, (1, 0), value=1)
        floating, annuities = (tensor(legs) @ growth.cumprod(0).reciprocal()).T
        strikes, scales, deltas = (
            x.to(problem.dtype)[:, None]
            for x in (
                floating / annuities + offsets,
                1 / annuities,
                tensor(special.ndtr(-self.distances)),
            )
        )

        def measure(run: Run) -> Tensor:
            values = engine.run(run, ["values"])["values"].T
            swaps = torch.addcmul(values[::2], strikes, values[1::2], value=-1)
            return torch.addcmul(swaps.relu(), deltas, swaps, value=-1) * scales

        return measure

    def _implied(self, means: Array) -> Array:
        offsets = self.inputs.offsets
        values = means - special.ndtr(-self.distances) * offsets - np.maximum(-offsets, 0)
        return implied_volatility(values, offsets[:, None], np.sqrt(self.expiries)[:, None])

    def _vegas(self, volatilities: Array) -> Array:
        roots = np.sqrt(self.expiries)
        return np.asarray(roots * density(self.inputs.offsets / volatilities / roots).clip(1e-9))

"""The fitted swaptions' volatilities in the model that prices: simulated, step error and all."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import special
from torch import Tensor
from torch.nn import functional

from lmmcore.checks import Array, plain, tensor
from lmmcore.market.calibration.approximation import Vegas
from lmmcore.market.calibration.baskets.basket import Basket
from lmmcore.market.data.smiles import density, implied_volatility
from lmmcore.methods import sampling
from lmmcore.methods.method import Control
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.paths import rows
from lmmcore.model.stepping import Simulation
from lmmcore.pricing.greeks import variance_bumps, vega_map
from lmmcore.products.protocol import Dates
from lmmcore.simulation.engine import Engine, Run
from lmmcore.simulation.plan import Portfolios
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream

_WORK = 2**26  # paths × steps × rates
_AT_ONCE = 2**19  # rows × paths
_CPU = torch.device("cpu")


class Simulated:
    """Of the chosen rows. On fixed Sobol points, so that a fit depends on its quotes alone."""

    problem: Problem

    def __init__(
        self,
        basket: Basket,
        chosen: NDArray[np.bool_],
        model: LiborMarketModel,
        simulation: Simulation,
        like: "Simulated | None" = None,
    ) -> None:
        options, self.rows = np.unique(basket.rows[chosen], return_inverse=True)
        self.legs = np.stack(np.split(basket.inputs.legs, 2), 1)[options]
        self.offsets, self.targets = basket.inputs.offsets[chosen], basket.inputs.targets[chosen]
        self.model, self.simulation, self.expiries = model, simulation, basket.expiries[options]
        self.roots, self.dates = (
            np.sqrt(self.expiries)[self.rows],
            Dates(tuple(np.unique(self.expiries))),
        )
        spot = replace(simulation, measure="spot", sequence="philox")
        problem = like and like.problem.matched(model, self.dates)
        self.problem = (
            problem or Problem(model, self.dates, spot, 0, _CPU, torch.float32)
        ).quasi_random()
        affordable = _WORK / self.problem.plan.roots[..., 0].numel()
        self.paths = 2 ** int(np.clip(math.log2(affordable), 16, 18))
        # How many standard deviations each strike is from its forward rate.
        self.distances = self.offsets / self.targets / self.roots

    @property
    def trust(self) -> Array:
        """1, falling to 0 where hardly a path reaches the strike."""
        return np.asarray(1 / (1 + (self.distances / 3.2) ** 16))

    def volatilities(self, *, rough: bool) -> Array:
        paths = self.paths // 4 if rough else self.paths
        measure = self._payoffs(self.problem, tensor(self.offsets))
        totals = [plain(measure(run).sum(1)) for run in self._runs(paths)]
        return self._implied(np.sum(totals, 0) / paths)

    def checked(self, paths: int, seed: int) -> tuple[Array, Array]:
        """Volatilities and their standard errors, on fresh pseudo-random paths."""
        simulation = replace(self.simulation, sequence="philox")
        problem = Problem(self.model, self.dates, simulation, seed, _CPU, torch.float64)
        measure = self._payoffs(problem, tensor(self.offsets))
        means = sampling.average(
            problem, Stream.PILOT, paths, measure, Control(), most=self._at_once
        )
        return self._implied(means.mean), means.stderr / self._vegas(self.targets)

    def gradients(self, weights: Array, volatilities: Array) -> tuple[Vegas, Array, Array]:
        """Of the weighted sum of the volatilities: to the model, the forwards and the offsets."""
        plan, smiling = self.problem.plan, self.model.variance is not None
        own = plan.forwards, plan.roots, tensor(self.offsets), plan.shifts
        forwards, roots, offsets, shifts = every = [x.clone() for x in own]
        leaves = [x.requires_grad_() for x in every[: 3 + smiling]]
        measure = self._payoffs(
            self.problem.with_plan(forwards=forwards, roots=roots, shifts=shifts), offsets
        )
        bumps = [
            (self._payoffs(up, own[2]), self._payoffs(down, own[2]), distance)
            for up, down, distance in variance_bumps(self.problem)
        ]
        # The strike's own share in a call's price is in the control's, which is left out.
        seeds = tensor(weights / self._vegas(volatilities) / (self.paths // 2))
        totals, to_variance = [np.zeros(x.shape) for x in leaves], np.zeros(2)
        for run in self._runs(self.paths // 2):
            found = torch.autograd.grad(
                measure(run).sum(1).double() @ seeds, leaves, retain_graph=True
            )
            totals = [total + plain(x) for total, x in zip(totals, found, strict=True)]
            for place, (up, down, distance) in enumerate(bumps):
                to_variance[place] += (
                    float((up(run) - down(run)).sum(1).double() @ seeds) / distance
                )
        vegas = Vegas(
            vega_map(self.problem)(totals[1]), totals[3] if smiling else None, to_variance
        )
        return vegas, totals[0], totals[2]

    def _runs(self, paths: int) -> Iterator[Run]:
        streams = self.problem.streams
        return map(
            self.problem.engine.drawn, streams.pieces(streams.run(Stream.FIT, paths), self._at_once)
        )

    @property
    def _at_once(self) -> int:
        return max(2 ** int(math.log2(_AT_ONCE / len(self.rows))), 256)

    def _payoffs(self, problem: Problem, offsets: Tensor) -> Callable[[Run], Tensor]:
        """[row, path]: the payer's, less its delta in the swap, per unit of annuity."""
        times = np.searchsorted(problem.knots.grid, self.expiries).repeat(2).tolist()
        portfolios = Portfolios(times, self.legs.reshape(len(times), -1))
        engine = Engine(replace(problem.plan, portfolios=portfolios), _CPU, problem.dtype)
        growth = 1 + tensor(self.model.accruals) * problem.plan.forwards
        bonds = functional.pad(growth, (1, 0), value=1).cumprod(0).reciprocal()
        floating, annuities = (tensor(self.legs) @ bonds)[self.rows].T
        terms = floating / annuities + offsets, 1 / annuities, tensor(special.ndtr(-self.distances))
        strikes, scales, deltas = (x.to(problem.dtype)[:, None] for x in terms)

        def measure(run: Run) -> Tensor:
            values = engine.run(run, ["values"])["values"].T
            received, paid = (rows(values, 2 * self.rows + leg) for leg in (0, 1))
            swaps = torch.addcmul(received, strikes, paid, value=-1)
            return torch.addcmul(swaps.relu(), deltas, swaps, value=-1) * scales

        return measure

    def _implied(self, means: Array) -> Array:
        offsets = self.offsets
        values = means - special.ndtr(-self.distances) * offsets - np.maximum(-offsets, 0)
        return implied_volatility(values, offsets[:, None], self.roots[:, None])

    def _vegas(self, volatilities: Array) -> Array:
        return np.asarray(self.roots * density(self.offsets / volatilities / self.roots).clip(1e-9))

"""Trades as what is left of them at later times, and their values on common paths.

Amounts are bonds to the tenor's dates. A bond that has matured is rolled over in the spot
numeraire, which is how a floating coupon under way keeps its fixing.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Array
from lmmcore.errors import InputError
from lmmcore.methods.bsde.networks import Networks
from lmmcore.methods.policy import first_stop, follow_policy
from lmmcore.model.libor import LiborMarketModel
from lmmcore.products.protocol import Product, Schedule, resolve
from lmmcore.simulation.engine import Run
from lmmcore.stopping.problem import Problem

_MOST_LOG_GROWTH = 60.0  # of a matured bond, so that a weight of zero on it stays zero


def checked_position(model: LiborMarketModel, product: Product) -> Schedule:
    """The schedule of a product that can say what is left of it."""
    checks.instance("product", product, Product, "one such as Swap(...)")
    # A subclass may pay anything, so what it inherits does not count.
    if "unpaid_bonds" not in vars(type(product)) or product.unpaid_bonds(model, 0) is None:
        raise InputError(
            f"a {type(product).__name__} has no exposure here. Give a Swap, EuropeanSwaption or "
            "BermudanSwaption."
        )
    return resolve(product, model)


def unpaid(product: Product, model: LiborMarketModel, time: float) -> Array:
    bonds = product.unpaid_bonds(model, time)
    assert bonds is not None
    return bonds


def rolled_bonds(model: LiborMarketModel, times: Array, forwards: Tensor) -> tuple[Tensor, Tensor]:
    """Bonds [time, tenor date, path] in each time's money, and the spot deflators [time, path].

    `forwards` is [time, rate, path]. Logarithms keep the bonds right where rates explode and the
    deflator underflows: such paths weigh nothing in a mean, but count in a quantile.
    """
    accruals = checks.tensor(model.accruals[:, None]).to(forwards.device)
    gone = ((times[:, None] - model.tenor[:-1]) / np.diff(model.tenor)).clip(0, 1)
    growth = (accruals * forwards).log1p_()
    numeraire = checks.tensor(gone[:, None]).to(growth.device) @ growth
    logs = numeraire - torch.nn.functional.pad(growth.cumsum_(1), (0, 0, 1, 0))
    return logs.clamp_(max=_MOST_LOG_GROWTH).exp_(), numeraire[:, 0].neg_().exp_()


class TrainedOption:
    """An option whose networks have a knot at each of `times` before its last exercise."""

    def __init__(self, problem: Problem, networks: Networks, times: Sequence[float]) -> None:
        self.problem, self.networks = problem, networks
        exercises = checks.plain(problem.schedule.exercise_times)
        self.knots = np.searchsorted(problem.knots.times, [t for t in times if t < exercises[-1]])
        # Once their swaps have started, all exercises leave the same one.
        self.swaps: list[tuple[Tensor, Tensor]] = []
        for time in times:
            past = unpaid(problem.product, problem.model, time)[exercises <= time]
            rows, which = np.unique(past, axis=0, return_inverse=True)
            grouping = np.arange(len(rows))[:, None] == which.ravel()
            self.swaps.append((checks.tensor(rows).to(problem.device), problem.tensor(grouping)))

    def values(self, run: Run, bonds: Tensor) -> Tensor:
        """[2, time, path], not deflated: the learned value, and what the policy then earns.

        The second is net of the learned hedge. It is noisier, but unbiased on every curve.
        """
        problem = self.problem
        sample = problem.sample(run, noise=True)
        batch = self.networks.batch(sample)
        continuation, moves, _ = self.networks.outputs(batch, problem.today)
        stop = sample.payoff.exercise[:-1] > continuation
        stops = first_stop(stop)
        exercised = problem.exercised(sample, stops)
        values = bonds.new_zeros(2, len(bonds), run.paths)
        for time, (rows, grouping) in enumerate(self.swaps):
            entered = grouping @ exercised[: grouping.shape[1]]
            values[:, time] = (rows @ bonds[time] * entered).sum(0)
        knots = torch.tensor(self.knots, device=problem.device)
        alive, deflators = stops > knots[:, None], sample.deflators[knots].double().clamp(min=1e-30)
        # A live option is worth more than nothing, whatever its network says.
        learned = (continuation[knots] / deflators).clamp(min=1e-20)
        earned = follow_policy(sample.payoff, stop, moves)[0][knots] / deflators
        values[:, : len(knots)] += torch.stack([learned, earned]) * alive
        return values * problem.product.notional

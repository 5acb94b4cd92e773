"""Plain Monte Carlo, for products without early exercise."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.frozen import saved_as
from lmmcore.methods import sampling
from lmmcore.methods.method import Control, Method, Solution, refuse_early_exercise
from lmmcore.simulation.engine import Run
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream


@saved_as("MonteCarlo")
@dataclass(frozen=True, eq=False)
class MonteCarlo(Method):
    """The mean payoff, for products without early exercise.

    Args:
        paths: For the price, and as many for the Greeks. A tolerance may add more.
    """

    paths: int = 2**20

    def __post_init__(self) -> None:
        self._set(paths=checks.integer("paths", self.paths, 2, sampling.MAX_PATHS))

    def solve(self, problem: Problem, control: Control) -> Solution:
        refuse_early_exercise(problem, "MonteCarlo")
        # Probabilities are the spot measure's, which in another measure takes the whole curve.
        reweigh = bool(problem.knots.exercises) and problem.simulation.measure != "spot"

        def measure(run: Run) -> Tensor:
            sample = problem.sample(run) if reweigh else None
            payoff = problem.claim.payoff(run) if sample is None else sample.payoff
            value = payoff.total(payoff.stopped[-1])
            exercised = (payoff.exercise[-1:] > 0)[: len(problem.knots.exercises)]
            if sample is not None:
                exercised = problem.exercised(
                    sample, torch.full_like(value, problem.knots.intervals)
                )
            return torch.cat([value[None], value[None] != 0, exercised])

        paths = self.paths
        if control.tolerance is not None:
            trial = sampling.average(problem, Stream.PILOT, 2**15, measure, Control())
            width = sampling.wanted_width(problem, control, trial.mean[0])
            most = sampling.most_paths(problem, control, max(paths, 2**20))
            paths = sampling.paths_for(trial.deviation(0), width, paths, most)
        means = sampling.average(problem, Stream.PRICE, paths, measure, control)
        price = sampling.allow_for_rare(problem, means.estimate(0), means.mean[1], means.paths)
        return Solution(price, price, price, means.mean[2:], means.paths)

    def greek_sampling(self, problem: Problem) -> tuple[Problem, int]:
        return problem, self.paths

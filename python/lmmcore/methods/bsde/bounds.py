"""The backward recursions, and the bounds that they give on fresh paths."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.methods import sampling
from lmmcore.methods.bsde.networks import Networks
from lmmcore.methods.features import pilot_sample
from lmmcore.methods.method import Control, Estimate, Solution
from lmmcore.methods.policy import first_stop, follow_policy, near_boundary, pathwise_maximum
from lmmcore.simulation.engine import Run
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream

_TRIAL_PATHS = 8192
_NEAR = 0.02  # of the value's spread: how near the exercise boundary a path counts
_EVALUATION_ENTRIES = 2**13  # knots × paths at once: the layers then stay in the cache


class Trial(NamedTuple):
    """A first look at trained networks, on paths that the final price does not use."""

    price: float
    gap: float
    deviation: float


class Evaluation:
    """Both bounds from trained networks."""

    def __init__(self, problem: Problem, networks: Networks) -> None:
        self.problem, self.networks = problem, networks
        entries = _EVALUATION_ENTRIES * (256 if problem.device.type == "cuda" else 1)
        self.at_once = 2 ** max((entries // max(problem.knots.intervals, 1)).bit_length(), 8)

    def trial(self) -> Trial:
        means = self._average(Stream.PILOT, _TRIAL_PATHS, Control())
        return Trial(means.mean[0], means.mean[1] - means.mean[0], means.deviation(0))

    def refit_today(self) -> None:
        """After a market move, later networks still hold: they see the curve. Today's does not."""
        problem, networks = self.problem, self.networks
        batch = networks.batch(pilot_sample(problem))
        continuation, moves, _ = networks.outputs(batch, problem.today)
        going_on, _ = follow_policy(batch.payoff, batch.payoff.exercise[:-1] > continuation, moves)
        networks.refit_today(batch.moves, going_on[0] - continuation[0])

    def paths_needed(self, trial: Trial, control: Control) -> int:
        width = sampling.wanted_width(self.problem, control, trial.price)
        if control.tolerance is None:
            # Beside a wide gap, more paths would narrow the interval by little.
            noise = max(min(0.45 * width, width - trial.gap), 0.4 * trial.gap)
        else:
            noise = max(0.9 * width - 1.1 * trial.gap, 0.25 * width)
        # Without early exercise paths are cheap, and the gradient today gains from them.
        fewest = 2**15 if self.problem.knots.early_exercise else 2**17
        most = sampling.most_paths(self.problem, control, 2**18)
        return sampling.paths_for(trial.deviation, noise, fewest, most)

    def solution(self, paths: int, control: Control) -> Solution:
        problem = self.problem
        means = self._average(Stream.PRICE, paths, control)
        lower, upper = (
            sampling.allow_for_rare(problem, means.estimate(row), means.mean[2], means.paths)
            for row in (0, 1)
        )
        # On every path the maximum is at least the policy's value, but for rounding.
        upper = Estimate(max(upper.value, lower.value), upper.stderr)
        rates = len(problem.today)
        cuts = np.cumsum([3, len(problem.knots.exercises), rates])
        _, probabilities, gradient, boundary = np.split(means.mean, cuts)
        self.networks.settle_boundary(problem, boundary, means.paths)
        return Solution(
            lower,
            lower,
            upper if problem.knots.early_exercise else lower,
            probabilities,
            means.paths,
            self.networks,
            gradient,
            gradient_stderr=means.stderr[cuts[1] : cuts[2]],
        )

    def _average(self, stream: Stream, paths: int, control: Control) -> sampling.Means:
        return sampling.average(
            self.problem, stream, paths, self._measure, control, first_batch=1, most=self.at_once
        )

    def _measure(self, run: Run) -> Tensor:
        sample = self.problem.sample(run, noise=True)
        payoff = sample.payoff
        continuation, moves, gradient = self.networks.outputs(
            self.networks.batch(sample), self.problem.today
        )
        stop = payoff.exercise[:-1] > continuation
        going_on, lower = follow_policy(payoff, stop, moves)
        upper = payoff.total(pathwise_maximum(payoff, moves).amax(0))
        stops = first_stop(stop)
        assert sample.noise is not None
        missed = (sample.noise.shocks[:1] * payoff.total(going_on - continuation)[:1, None]).sum(0)
        figures = torch.stack([payoff.total(lower), upper, payoff.at(stops) != 0])
        exercised = self.problem.exercised(sample, stops)
        today = gradient[:, None] + self._least_squares @ missed
        near = near_boundary(sample, continuation, going_on, _NEAR * self.networks.value_scale)
        return torch.cat([figures, exercised, today, near])

    @cached_property
    def _least_squares(self) -> Tensor:
        """Gives what today's gradient lacks for the first interval's error to have no linear
        part."""
        problem, rates = self.problem, len(self.problem.today)
        if not problem.knots.intervals:
            return problem.tensor(np.zeros((rates, rates)))
        phi = problem.model.dynamics.shape.phi(checks.plain(problem.plan.forwards))
        return problem.tensor(np.linalg.pinv(problem.covariances()[0] * phi, rcond=1e-10))

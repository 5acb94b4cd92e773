"""How far the time step moves a price: the same Brownian paths, on its grid and on a finer one."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from lmmcore.errors import InputError
from lmmcore.methods import sampling
from lmmcore.methods.method import Control, Estimate
from lmmcore.methods.policy import Policy
from lmmcore.model.dynamics import MAX_ROOT_ENTRIES
from lmmcore.model.stepping import MAX_STEPS
from lmmcore.pricing.greeks import stops, values_at
from lmmcore.simulation.engine import Run
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream

_PATHS = 2**17
_FINER = 8


def _finer_by(problem: Problem) -> int:
    steps, entries = len(problem.plan.roots), problem.plan.roots.numel()
    most = min(2 * MAX_STEPS // max(steps, 1), 2 * MAX_ROOT_ENTRIES // max(entries, 1))
    return min(_FINER, most)


def step_error(problem: Problem, policy: Policy | None, control: Control) -> Estimate:
    """The price less that with no time step, per unit of notional, for the party that decides."""
    if policy is not None and policy.needs_noise and problem.knots.early_exercise:
        raise InputError("step_error needs an exercise policy, and paper() learns none.")
    knots, parts = problem.knots, _finer_by(problem)
    inside = knots.grid[:-1, None] + np.diff(knots.grid)[:, None] * np.arange(parts) / parts
    settings = problem.streams.seed, problem.device, problem.dtype
    grid = np.append(inside, knots.grid[-1])
    simulation = replace(problem.simulation, sequence="philox")
    fine = Problem(problem.model, problem.product, simulation, *settings, on=(grid, knots.times))
    fine = fine.quasi_random()

    def measure(run: Run) -> Tensor:
        run = fine.engine.drawn(run)
        if (normals := run.normals) is None:
            generator = np.random.default_rng([run.seed, run.first_path])
            normals = fine.tensor(generator.standard_normal(fine.engine.shape("normals", run)))
        summed = normals.movedim(0, -1).unflatten(0, (-1, parts)).sum(1) / math.sqrt(parts)
        pairs = [
            (problem, replace(run, normals=summed.movedim(-1, 0))),
            (fine, replace(run, normals=normals)),
        ]
        # A stop that suits one path costs the other a little. Taking each in turn cancels that.
        choices = [stops(own, policy, paths) for own, paths in pairs]
        coarser, finer = (
            values_at(own, paths, torch.stack(choices)).mean(0) for own, paths in pairs
        )
        return (coarser - finer)[None]

    found = sampling.average(fine, Stream.STEP, _PATHS, measure, control, most=2048).estimate(0)
    # The error falls as the step or as its square. With eight parts, this is within 6% of both.
    whole = (1 / (1 - 1 / parts) + 1 / (1 - 1 / parts**2)) / 2
    return Estimate(found.value * whole, found.stderr * whole)

"""Greeks by the engine's adjoint, with the exercise policy held fixed.

Unless it says otherwise, each function gives them per unit of notional, for the party that decides.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Array
from lmmcore.methods import sampling
from lmmcore.methods.method import Control
from lmmcore.methods.policy import Policy
from lmmcore.model.tenor import period_of
from lmmcore.simulation.engine import Run
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream

_FEWEST_BATCHES = 8
_GAMMA_BUMP = 0.15  # of a rate's standard deviation by the first decision


class Greek(NamedTuple):
    value: Array
    stderr: Array

    @classmethod
    def of(cls, batches: Array) -> "Greek":
        return cls(batches.mean(0), sampling.batch_stderr(batches))


def stops(problem: Problem, policy: Policy | None, run: Run) -> Tensor:
    """Where each path stops, counted from the run's first knot."""
    if policy is None or not problem.knots.early_exercise:
        last = problem.knots.intervals - problem.knots.first(run)
        return torch.full((run.paths,), last, device=problem.device)
    with torch.no_grad():
        return policy.stops(problem, problem.sample(run, noise=policy.needs_noise))


def policy_values(problem: Problem, policy: Policy | None, run: Run) -> Tensor:
    """[path]: deflated, and differentiable with each path's stop held still."""
    values = problem.claim.payoff(run, smooth=True).at(stops(problem, policy, run))
    # Smoothing may bar an exercise that the policy takes; it is then worth about nothing.
    return values.masked_fill(values.isneginf(), 0)


def gradient(value: Tensor, inputs: list[Tensor]) -> list[Tensor]:
    if not value.requires_grad:
        return [torch.zeros_like(x) for x in inputs]
    return list(torch.autograd.grad(value, inputs, materialize_grads=True))


def delta_and_vega(
    problem: Problem, policy: Policy | None, paths: int, control: Control, *, vega: bool
) -> tuple[Greek, Greek | None]:
    deltas, vegas = _batches(problem, policy, paths, control, 0.0, vega)
    return Greek.of(deltas), Greek.of(vegas) if vega else None


def gamma(problem: Problem, policy: Policy | None, paths: int, control: Control) -> Greek:
    """The difference of deltas either side of a parallel move, on common random numbers.

    The policy stays the same function of the curve, so paths cross its boundary as the curve
    moves; that is most of the gamma.
    """
    model, curve = problem.model, checks.plain(problem.plan.forwards)
    decisions = [problem.knots.places[k] for k in problem.knots.exercises if k] or [
        len(problem.knots.grid)
    ]
    variances = np.square(checks.plain(problem.plan.roots)[: decisions[0]]).sum((0, 2))
    moves = model.dynamics.shape.phi(curve) * np.sqrt(variances)
    up = max(_GAMMA_BUMP * float(np.median(moves[moves > 0])) if moves.any() else 0, 1e-5)
    down = min(up, float((curve + model.dynamics.shape.shifts).min()) / 2)
    first = Control(deadline=control.after(0.5), progress=control.progress)
    above, _ = _batches(problem, policy, paths, first, up, False)
    below, _ = _batches(problem, policy, paths, control, -down, False)
    common = min(len(above), len(below))
    return Greek.of((above[:common] - below[:common]) / (up + down))


def _batches(
    problem: Problem, policy: Policy | None, paths: int, control: Control, bump: float, vega: bool
) -> tuple[Array, Array]:
    """Deltas [batch, rate] and vegas [batch, period, rate] of independent batches."""
    forwards = (problem.plan.forwards + bump).requires_grad_()
    roots = problem.plan.roots.detach().requires_grad_(vega)
    inputs = [forwards, roots] if vega else [forwards]
    to_vegas = _vega_map(problem) if vega else None
    problem = problem.with_plan(forwards=forwards, roots=roots)
    size, deltas, vegas = -(-paths // sampling.SCRAMBLES), [], []
    # Without a policy to run, the engine alone does the work, and larger pieces save calls.
    lean = problem.claim.in_engine and not problem.knots.early_exercise
    with control.bar("Greeks", size * sampling.SCRAMBLES, "path") as bar:
        for batch in range(sampling.SCRAMBLES):
            sums = [torch.zeros_like(x) for x in inputs]
            for piece in problem.streams.pieces(
                problem.streams.run(Stream.GREEKS, size, batch), None if lean else 4096
            ):
                value = policy_values(problem, policy, piece).sum() / size
                sums = [a + b for a, b in zip(sums, gradient(value, inputs), strict=True)]
                bar.update(piece.paths)
            deltas.append(checks.plain(sums[0]))
            if to_vegas:
                vegas.append(to_vegas(checks.plain(sums[1])))
            if len(deltas) >= _FEWEST_BATCHES and time.monotonic() > control.deadline:
                break
    return np.array(deltas), np.array(vegas)


def _vega_map(problem: Problem) -> Callable[[Array], Array]:
    """From the gradient to the roots, to that to each period's root-mean-square volatility."""
    model, times = problem.model, problem.knots.grid
    roots, units = model.dynamics.fixed_roots(times)
    periods = [period_of(model.tenor, t)[0] for t in times[:-1]]
    levels = np.sqrt(model.dynamics.variances / np.diff(model.tenor)[:, None])[periods, :, None]
    # A volatility of zero has no shape to scale, so it rises flat.
    flat = units * np.sqrt(np.diff(times))[:, None, None]
    directions = np.where(levels > 0, roots / np.where(levels > 0, levels, 1), flat)

    def to_vegas(to_roots: Array) -> Array:
        vegas = np.zeros_like(model.dynamics.variances)
        np.add.at(vegas, periods, (to_roots * directions).sum(2))
        return vegas

    return to_vegas

"""Greeks by the engine's adjoint, with the exercise policy held fixed.

Unless it says otherwise, each function gives them per unit of notional, for the party that decides.
"""

import time
from collections.abc import Callable
from dataclasses import replace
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
from lmmcore.model.variance import MOST_REVERSION, MOST_VOLATILITY
from lmmcore.simulation.engine import Run
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream

_FEWEST_BATCHES = 8
_BUMP_PATHS = 2048  # of a batch, or a quarter of it: the bumps take four more runs
_VARIANCE_BUMP = 0.1  # of the parameter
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
    return values_at(problem, run, stops(problem, policy, run))


def values_at(problem: Problem, run: Run, stopped: Tensor) -> Tensor:
    values = problem.claim.payoff(run, smooth=True).at(stopped)
    # Smoothing may bar an exercise that the policy takes; it is then worth about nothing.
    return values.masked_fill(values.isneginf(), 0)


def gradient(value: Tensor, inputs: list[Tensor]) -> list[Tensor]:
    if not value.requires_grad:
        return [torch.zeros_like(x) for x in inputs]
    return list(torch.autograd.grad(value, inputs, materialize_grads=True))


def first_order(
    problem: Problem, policy: Policy | None, paths: int, control: Control, *, vega: bool
) -> dict[str, Greek]:
    """ "delta" and "vega". With a variance, the vegas include "variance_delta", to κ and η, and for
    a displaced model "shift_delta"."""
    return {
        name: Greek.of(x) for name, x in _batches(problem, policy, paths, control, 0, vega).items()
    }


def variance_bumps(problem: Problem) -> list[tuple[Problem, Problem, float]]:
    """For κ and then η: the problem with it higher, with it lower, and the distance between.

    The step jumps where it changes branch, and the root of a pace is steep at zero, so these serve
    where the adjoint would not.
    """
    if (variance := problem.plan.variance) is None:
        return []
    bumps = []
    for name, most in (("mean_reversion", MOST_REVERSION), ("volatility", MOST_VOLATILITY)):
        own = getattr(variance, name)
        size = _VARIANCE_BUMP * (own if name == "volatility" else max(own, 0.2))
        high, low = min(own + size, most), max(own - size, 0)
        up, down = (problem.with_plan(variance=replace(variance, **{name: x})) for x in (high, low))
        bumps.append((up, down, high - low))
    return bumps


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
    room, rising = np.abs(curve + model.dynamics.shape.shifts) / 2, model.dynamics.shape.slopes > 0
    up, down = (float(room[side].min(initial=up)) for side in (~rising, rising))
    first = Control(deadline=control.after(0.5), progress=control.progress)
    above = _batches(problem, policy, paths, first, up, False)["delta"]
    below = _batches(problem, policy, paths, control, -down, False)["delta"]
    common = min(len(above), len(below))
    return Greek.of((above[:common] - below[:common]) / (up + down))


def _batches(
    problem: Problem, policy: Policy | None, paths: int, control: Control, bump: float, vega: bool
) -> dict[str, Array]:
    """Each Greek [batch, ...] of independent batches."""
    plan, model = problem.plan, problem.model
    leaves = {
        "delta": plan.forwards + bump,
        "vega": plan.roots.detach(),
        "shift_delta": plan.shifts.clone(),
    }
    names = ["delta", "vega"] if vega else ["delta"]
    if vega and model.variance and model.dynamics.shape.power == 1:
        names.append("shift_delta")
    inputs = [leaves[name].requires_grad_() for name in names]
    bumps, to_vegas = (variance_bumps(problem), vega_map(problem)) if vega else ([], None)
    problem = problem.with_plan(
        forwards=leaves["delta"], roots=leaves["vega"], shifts=leaves["shift_delta"]
    )
    size, batches = -(-paths // sampling.SCRAMBLES), []
    # Without a policy to run, the engine alone does the work, and larger pieces save calls.
    lean = problem.claim.in_engine and not problem.knots.early_exercise
    with control.bar("Greeks", size * sampling.SCRAMBLES, "path") as bar:
        for batch in range(sampling.SCRAMBLES):
            sums, to_variance, done = [torch.zeros_like(x) for x in inputs], np.zeros(2), 0
            for piece in problem.streams.pieces(
                problem.streams.run(Stream.GREEKS, size, batch), None if lean else 4096
            ):
                run = problem.engine.drawn(piece)
                stopped = stops(problem, policy, run)
                value = values_at(problem, run, stopped).sum() / size
                sums = [a + b for a, b in zip(sums, gradient(value, inputs), strict=True)]
                few = slice(0, min(run.paths, max(_BUMP_PATHS, size // 4) - done))
                for place, (*sides, distance) in enumerate(bumps if few.stop > 0 else ()):
                    up, down = (values_at(x, run.part(few), stopped[few]) for x in sides)
                    to_variance[place] += float((up - down).sum()) / distance
                done += max(few.stop, 0)
                bar.update(piece.paths)
            found = dict(zip(names, map(checks.plain, sums), strict=True))
            if to_vegas:
                found["vega"] = to_vegas(found["vega"])
            batches.append(
                found | ({"variance_delta": to_variance / done} if vega and model.variance else {})
            )
            if len(batches) >= _FEWEST_BATCHES and time.monotonic() > control.deadline:
                break
    return {name: np.array([found[name] for found in batches]) for name in batches[0]}


def vega_map(problem: Problem) -> Callable[[Array], Array]:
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

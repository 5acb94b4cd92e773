"""When to stop, and the backward recursions that value a choice of stops."""

from dataclasses import fields
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from lmmcore.checks import Array
from lmmcore.errors import InputError
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.sample import Payoff, Sample

# Of a policy's part that must match the model exactly, or its martingale would lose its zero mean.
OF_THE_MODEL = {"of_the_model": True}
_FEW_NEAR = 20  # paths


class Policy:
    """Subclasses are dataclasses of tensors. pricing/weights.py gives each its place in a file."""

    needs_noise: ClassVar[bool] = False
    boundary_error: Tensor | None = None
    """[knot - 1, 1]: the continuation value's mean error near exercise, once it is measured."""

    def continuation(self, sample: Sample) -> Tensor:
        """[knot - 1, path]: the deflated value of going on, without the flows so far."""
        raise NotImplementedError

    def stops(self, problem: Problem, sample: Sample) -> Tensor:
        """[path]: where each path stops, counted from the sample's first knot.

        For Greeks, which feel an error in the boundary to first order where a price does not.
        """
        continuation = self.continuation(sample)
        if self.boundary_error is not None:
            error = self.boundary_error[sample.first_knot :]
            continuation = continuation + error * sample.deflators[:-1]
        return first_stop(sample.payoff.exercise[:-1] > continuation)

    def hedges(self, problem: Problem, sample: Sample) -> Tensor | None:
        """[knot - 1, rate, path]: about the deflated value's slopes to the increments, if known."""
        return None

    def settle_boundary(self, problem: Problem, means: Array, paths: int) -> None:
        """From the means of `near_boundary`."""
        errors, weights = np.split(means, 2)
        # Where few paths come near the boundary, their mean error is mostly noise.
        self.boundary_error = problem.tensor((errors / (weights + _FEW_NEAR / paths))[:, None])


def near_boundary(sample: Sample, continuation: Tensor, going_on: Tensor, reach: Tensor) -> Tensor:
    """The continuation value's errors, weighted by nearness to exercise; then those weights.

    `reach` [knot - 1, 1] is how near a path counts, in each knot's money.
    """
    deflators = sample.deflators[:-1].clamp(min=1e-20)
    distance = (
        (sample.payoff.exercise[:-1] - continuation) / (reach * deflators + 1e-30)
    ).square_()
    weights = (1 - distance).clamp_(min=0)
    return torch.cat([weights * (going_on - continuation) / deflators, weights])


def carried_over(fresh: Any, earlier: Any) -> Any:
    """A fresh policy, or a part of one, with copies of an earlier one's tensors."""
    if fresh is None or earlier is None:
        return fresh
    if type(fresh) is not type(earlier) or (
        isinstance(fresh, Tensor) and fresh.shape != earlier.shape
    ):
        raise InputError(
            "start_from was trained by another method, or for other dates, rates or factors. "
            "Give a result of the same trade and method, or None."
        )
    if isinstance(fresh, Tensor):
        return earlier.to(fresh, copy=True)
    if isinstance(fresh, list):
        return list(map(carried_over, fresh, earlier))
    parts = {}
    for part in fields(earlier):
        own = getattr(fresh, part.name)
        kept = part.metadata == OF_THE_MODEL
        parts[part.name] = own if kept else carried_over(own, getattr(earlier, part.name))
    return type(fresh)(**parts)


def first_stop(stop: Tensor) -> Tensor:
    """The first knot at which `stop[knot - 1, path]` holds, or else the last knot."""
    going = stop.new_ones(stop.shape[1])
    knots = going.long() - 1
    for here in stop:
        going = going & ~here
        knots += going
    return knots


def follow_policy(payoff: Payoff, stop: Tensor, moves: Tensor) -> tuple[Tensor, Tensor]:
    """The value of going on at each knot [knot - 1, path], and the policy's value today [path].

    Each is what the policy goes on to earn, less the martingale's moves until it stops.
    """
    costs = moves if payoff.accrued is None else moves - payoff.accrued.diff(dim=0)
    going_on = torch.empty_like(moves)
    *exercises, value = payoff.exercise.unbind()
    rows = zip(exercises, stop.unbind(), costs.unbind(), going_on.unbind(), strict=True)
    for exercise, stops_here, cost, row in reversed(list(rows)):
        value = torch.where(stops_here, exercise, torch.sub(value, cost, out=row))
    return going_on, value if payoff.accrued is None else value + payoff.accrued[0]


def pathwise_maximum(payoff: Payoff, moves: Tensor) -> Tensor:
    """The paper's recursion u ← max(u − move, exercise), unrolled: [knot, path] before the max.

    The mean of its maximum is an upper bound, whatever the martingale.
    """
    return payoff.stopped - torch.nn.functional.pad(moves.cumsum(0), (0, 0, 1, 0))

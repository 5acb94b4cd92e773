"""What the variance does between knots: its paces, and surprises that have mean zero exactly."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lmmcore.checks import Array
from lmmcore.model.paths import like, rows
from lmmcore.model.variance import StochasticVariance, paces
from lmmcore.simulation.engine import Run
from lmmcore.stopping.knots import Knots

_SOFTENING = 0.15  # keeps the roots of V's forecasts away from their steep part at zero


@dataclass(frozen=True, eq=False)
class VarianceNoise:
    """Each tensor is [knot - 1, ..., path]."""

    paces: Tensor
    """By step: what multiplies its covariance. Short intervals are padded."""
    expected: Tensor
    """[knot - 1, 1, path]: their mean over the interval, as the knot's state forecasts it."""
    surprises: Tensor
    """Sums of each step's error in V or in its square, times what was known before that step.

    So each has mean zero given the knot's state. The first two follow the roots of the interval's
    mean pace and of its last V, and the rest those numbers' other powers.
    """
    unit_surprise: Tensor
    """[knot - 1, 1, path]: one more, in both numbers at once. Its variance is 1."""


class VarianceSteps:
    def __init__(self, variance: StochasticVariance, knots: Knots) -> None:
        self.knots, self.places = knots, step_places(knots)
        lengths = np.diff(knots.grid[self.places])
        self.moments = moments = variance.moments(lengths)
        # [knot - 1, 2, time]: how forecasts of the mean pace and of the last V move with V then.
        halves = lengths / lengths.sum(1, keepdims=True) / 2
        reach = np.zeros((len(lengths), 2, self.places.shape[1]))
        reach[:, 0] = np.pad(halves, ((0, 0), (1, 0))) + np.pad(halves, ((0, 0), (0, 1)))
        reach[:, 1, -1] = 1
        for step in reversed(range(lengths.shape[1])):
            reach[..., step] += moments.decay[:, step, None] * reach[..., step + 1]
        self.reach = reach
        both, carried = reach[..., 1:].sum(1) ** 2, np.cumprod(moments.decay, 1) / moments.decay
        self.per_level = (both * moments.per_level * carried).sum(1)
        self.least = (both * (moments.per_level * (1 - carried) + moments.least)).sum(1)

    def noise(self, variance: Tensor, run: Run) -> VarianceNoise:
        """From V [path, time] on the run's whole grid."""
        first = self.knots.first(run)

        def constant(values: Array) -> Tensor:
            return like(values[first:, ..., None], variance)

        levels = rows(variance.T, self.places[first:] - run.first_time)
        before, (decay, pull, per_level, least) = levels[:, :-1], map(constant, self.moments)
        errors = levels[:, 1:] - torch.addcmul(pull, decay, before)
        squares = errors.square() - torch.addcmul(least, per_level, before)
        reach = constant(self.reach)
        moves, expected = (
            reach[:, :, 1:] * errors[:, None],
            1 + reach[:, :, 0] * (levels[:, :1] - 1),
        )
        # Each forecast as it stood before the step.
        earlier = like(np.tri(errors.shape[1], k=-1), errors) @ moves
        damping = earlier.add_(expected[:, :, None] + _SOFTENING).rsqrt_()
        weights = reach[:, :, 1:] * damping
        bends = (weights.square() * damping * squares[:, None]).sum(2)
        cross = (weights.prod(1) * damping[:, 1] * squares).sum(1, keepdim=True)
        linear, rooted = moves.sum(2), moves.mul_(damping)
        surprises = torch.cat([rooted.sum(2), linear, bends, cross, rooted.mul_(damping).sum(2)], 1)
        spread = torch.addcmul(constant(self.least), constant(self.per_level), levels[:, 0])
        unit = linear.sum(1) * spread.clamp_(min=1e-20).rsqrt_()
        return VarianceNoise(
            paces(levels), expected[:, :1].clamp(min=1e-10), surprises, unit[:, None]
        )


def step_places(knots: Knots) -> np.ndarray:
    """[knot - 1, step + 1]: each interval's places on the grid, with the last repeated to fill."""
    places = np.array(knots.places)[:, None]
    steps = np.arange(np.diff(knots.places).max(initial=1) + 1)
    return np.asarray(np.minimum(places[:-1] + steps, places[1:]))

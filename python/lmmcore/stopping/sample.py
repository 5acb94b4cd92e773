"""What methods see of the paths: the payoff, the state and the noise, each [knot, ..., path]."""

from dataclasses import dataclass

from torch import Tensor

from lmmcore.model.paths import Paths
from lmmcore.model.state import State
from lmmcore.stopping.variance_noise import VarianceNoise


@dataclass(frozen=True, eq=False)
class Payoff:
    """Deflated amounts. Stopping at knot k pays accrued[k] + exercise[k] + settled."""

    exercise: Tensor
    """[knot, path]. Minus infinity where stopping is not allowed or cannot be right. At the last
    knot it is the larger of the exercise value and zero, since every path stops there."""
    accrued: Tensor | None = None
    """[knot, path]. The flows up to and including the knot."""
    settled: Tensor | None = None
    """[path]. What does not depend on the decision."""

    @property
    def stopped(self) -> Tensor:
        """[knot, path]. What the decision changes."""
        return self.exercise if self.accrued is None else self.exercise + self.accrued

    def total(self, value: Tensor) -> Tensor:
        return value if self.settled is None else value + self.settled

    def at(self, stops: Tensor) -> Tensor:
        """For stops [..., path]."""
        return self.total(
            self.stopped.gather(0, stops if stops.ndim > 1 else stops[None]).view(stops.shape)
        )


@dataclass(frozen=True, eq=False)
class Noise:
    """What moves the state from each knot to the next, [knot - 1, rate, path].

    The bounds are bounds only under the law that is stated here, given the state at the knot. A
    martingale may assume that, and nothing more.
    """

    increments: Tensor
    """Each rate's move without its drift. The mean is zero, given the variance's path too."""
    shocks: Tensor
    """Normal with mean zero, given the variance's whole path too. The covariance is the sum of the
    steps', each times its pace; with no variance, it is `Problem.covariances`."""
    variance: VarianceNoise | None


@dataclass(frozen=True, eq=False)
class Sample:
    payoff: Payoff
    first_knot: int
    """The knot that the tensors start from: 0, unless the run starts later."""
    deflators: Tensor
    forwards: Tensor
    """[knot, rate, path]"""
    variance: Tensor | None
    """[knot, path]"""
    signals: Tensor
    """[knot, k, path]. Swap values, or the exercise value and the product's state; not deflated."""
    noise: Noise | None
    paths: Paths
    """From the run's start: at the knots, or at every time if the product needs that."""

    def state(self, knot: int) -> State:
        """The model's, on each path."""
        return State(self.forwards[knot].T, None if self.variance is None else self.variance[knot])

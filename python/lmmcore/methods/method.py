"""What a method is given, and what it returns."""

import math
import sys
import time
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmmcore import checks
from lmmcore.checks import Array
from lmmcore.errors import InputError
from lmmcore.frozen import Frozen
from lmmcore.methods.policy import Policy
from lmmcore.stopping.problem import Problem

Z_95 = 1.96
History = dict[str, NDArray[Any]]


class Estimate(NamedTuple):
    """A Monte Carlo mean.

    Args:
        value: The mean.
        stderr: Its standard error.
    """

    value: float
    stderr: float


@dataclass(frozen=True, eq=False)
class Solution:
    """Per unit of notional, for the party that decides."""

    price: Estimate
    lower: Estimate | None
    upper: Estimate | None
    exercise_probabilities: Array
    paths: int
    policy: Policy | None = None
    gradient: Array | None = None
    """The networks' gradient today of the deflated value, with today's numeraire held fixed."""
    history: History = field(default_factory=dict)
    gradient_stderr: Array | None = None

    @property
    def width(self) -> float | None:
        if self.lower is None or self.upper is None:
            return None
        noise = Z_95 * (self.lower.stderr + self.upper.stderr)
        return self.upper.value - self.lower.value + noise


@dataclass(frozen=True, eq=False)
class Control:
    """What the caller of `price` asked of the method."""

    tolerance: float | None = None
    deadline: float = math.inf
    progress: bool | None = False
    start: Solution | None = None

    @property
    def earlier(self) -> Policy | None:
        return self.start.policy if self.start else None

    @property
    def timed(self) -> bool:
        return self.deadline < math.inf

    def time_left(self) -> float:
        return self.deadline - time.monotonic()

    def after(self, share: float) -> float:
        """The moment when this share of the time left will have gone."""
        return time.monotonic() + share * self.time_left()

    def bar(self, description: str, total: int | None, unit: str) -> Any:
        shown = self.progress
        if shown is None:
            shown = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if not shown:
            return _NoBar()
        from tqdm.auto import tqdm  # slow to import, and seldom needed

        return tqdm(
            desc=description, total=total, unit=unit, leave=False, delay=0.3 * (total is None)
        )


class _NoBar:
    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *error: object) -> None:
        pass

    def update(self, count: int) -> None:
        pass


class Method(Frozen):
    """The base of `BackwardBSDE`, `ForwardBSDE`, `LongstaffSchwartz` and `MonteCarlo`."""

    learns: ClassVar[type[Policy] | None] = None

    @property
    def implementation(self) -> "Method":
        """The method that does the work, where these settings stand for another."""
        return self

    def solve(self, problem: Problem, control: Control) -> Solution:
        raise NotImplementedError

    def knot_dates(self, problem: Problem) -> Array:
        """Times at which this method needs knots, besides the problem's own."""
        return np.empty(0)

    def greek_sampling(self, problem: Problem) -> tuple[Problem, int]:
        """The points to take Greeks on, and how many paths. They are smooth enough for Sobol's."""
        return problem.quasi_random(), 2**16 if problem.knots.early_exercise else 2**18

    def remedy(self) -> str:
        """What narrows the interval."""
        return "Raise paths."


def refuse_early_exercise(problem: Problem, method: str) -> None:
    if problem.knots.early_exercise:
        times = checks.show(problem.schedule.exercise_times)
        raise InputError(
            f"method = {method} cannot decide on early exercise, and the product has "
            f"exercise_times = {times}. Use BackwardBSDE or LongstaffSchwartz."
        )

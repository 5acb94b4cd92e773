"""What the backward and forward solvers share: their settings, and the rounds of training."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.methods import sampling, training
from lmmcore.methods.bsde.bounds import Evaluation, Trial
from lmmcore.methods.bsde.networks import Batch, Networks, Outputs
from lmmcore.methods.method import Control, Method, Solution
from lmmcore.methods.paper.solvers import ITERATIONS, PATHS, PaperSolver
from lmmcore.methods.policy import carried_over
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.sample import Payoff

_FIRST_ROUND = 200
_VARIANCE_ROUND = 500  # there is more to learn, and one long round does better than two
_WARM_ROUND = 30
_DEFAULT_ROUNDS = 2
_TOLERANCE_ROUNDS = 5
_GAP_SHARE = 0.7  # of the wanted interval; sampling noise takes the rest


@dataclass(frozen=True, eq=False, kw_only=True)
class Solver(Method):
    """The settings of both solvers.

    Args:
        iterations: Of training. None is a short round, and more while the bounds are far apart.
        batch_size: Paths in each iteration.
        learning_rate: The peak of its schedule.
        paths: Fresh paths for the price. None takes as many as the interval needs.
        algorithm: "bounded", or "paper", which `paper()` sets.
    """

    iterations: int | None = None
    batch_size: int = 512
    learning_rate: float = 0.02
    paths: int | None = None
    algorithm: str = "bounded"

    learns = Networks
    _printed: ClassVar[type[PaperSolver]]

    def __post_init__(self) -> None:
        if self.iterations is not None:
            self._set(
                iterations=checks.integer("iterations", self.iterations, 0, training.MAX_ITERATIONS)
            )
        self._set(
            batch_size=checks.integer("batch_size", self.batch_size, 16, 2**16),
            learning_rate=checks.positive("learning_rate", self.learning_rate),
            paths=sampling.checked_paths("paths", self.paths),
            algorithm=checks.choice("algorithm", self.algorithm, ("bounded", "paper")),
        )
        if self.learning_rate > 0.2:
            raise InputError(f"learning_rate = {self.learning_rate:g} diverges. Give at most 0.2.")

    @classmethod
    def paper(
        cls, iterations: int = ITERATIONS, *, batch_size: int = 4096, paths: int = PATHS
    ) -> Self:
        """The algorithm of Wang et al. (2018) as printed. docs/paper.md lists its corrections."""
        return cls(
            iterations=iterations,
            batch_size=batch_size,
            learning_rate=0.01,
            paths=paths,
            algorithm="paper",
        )

    @property
    def implementation(self) -> Method:
        if self.algorithm == "bounded":
            return self
        iterations = ITERATIONS if self.iterations is None else self.iterations
        return self._printed(iterations, self.batch_size, self.learning_rate, self.paths or PATHS)

    def remedy(self) -> str:
        if self.iterations is None:
            return "Raise iterations or paths, or give a tolerance."
        return f"Raise iterations, now {self.iterations}, or paths."

    def _objective(self, payoff: Payoff, outputs: Outputs, unit: Tensor) -> tuple[Tensor, Tensor]:
        """The loss in units of `unit` squared, and the price."""
        raise NotImplementedError

    def solve(self, problem: Problem, control: Control) -> Solution:
        networks: Networks = carried_over(Networks.untrained(problem), control.earlier)
        evaluation = Evaluation(problem, networks)
        if control.start is not None and problem.knots.intervals:
            evaluation.refit_today()
        batches = networks.training_batches(problem, self.batch_size)
        unit = networks.unit

        def step(batch: Batch) -> training.Step:
            outputs = networks.outputs(batch, problem.today)
            loss, price = self._objective(batch.payoff, outputs, unit)
            size = loss.detach()
            record = torch.cat([(size * unit**2)[None], price.detach()[None], outputs.gradient])
            # The loss falls a hundredfold; dividing by it keeps Adam's steps from shrinking too.
            return training.Step(loss / (size + 1e-12), record)

        records: list[Tensor] = []
        for iterations, rate in self._rounds(problem, control):
            if problem.knots.intervals:
                schedule, deadline = training.one_cycle(rate), control.after(0.65)
                records += training.train(
                    networks.parameters, batches, step, iterations, schedule, control, deadline
                )
            trial = evaluation.trial()
            if _trained_enough(problem, control, trial) or control.time_left() < 0:
                break
        solution = evaluation.solution(
            self.paths or evaluation.paths_needed(trial, control), control
        )
        return dataclasses.replace(solution, history=training.history(records, len(problem.today)))

    def _rounds(self, problem: Problem, control: Control) -> Iterator[tuple[int, float]]:
        """The iterations and the peak learning rate of each."""
        warm = control.start is not None
        usual = _WARM_ROUND if warm else _VARIANCE_ROUND if problem.plan.variance else _FIRST_ROUND
        first = usual if self.iterations is None else self.iterations
        yield first, self.learning_rate * (0.15 if warm else 1)
        rounds = _DEFAULT_ROUNDS if self.iterations is None else 1
        for later in range(1, rounds if control.tolerance is None else _TOLERANCE_ROUNDS):
            yield int(_FIRST_ROUND * 2.5**later), self.learning_rate * 0.5**later


def _trained_enough(problem: Problem, control: Control, trial: Trial) -> bool:
    width = sampling.wanted_width(problem, control, trial.price)
    allowed = _GAP_SHARE * width
    if control.tolerance is None and problem.plan.variance:
        allowed *= 3  # the first round has done the work of two
    start = control.start
    if control.tolerance is None and start and start.lower and start.upper:
        allowed = max(allowed, 1.2 * (start.upper.value - start.lower.value))
    return trial.gap <= allowed

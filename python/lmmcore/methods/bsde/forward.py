"""The forward deep BSDE solver, for products without early exercise."""

from dataclasses import dataclass

from torch import Tensor

from lmmcore.frozen import saved_as
from lmmcore.methods.bsde.networks import Outputs
from lmmcore.methods.bsde.plain import Objective
from lmmcore.methods.bsde.solver import Solver
from lmmcore.methods.method import Control, Solution, refuse_early_exercise
from lmmcore.methods.paper.solvers import PaperForward
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.sample import Payoff


@saved_as("ForwardBSDE")
@dataclass(frozen=True, eq=False, kw_only=True)
class ForwardBSDE(Solver):
    """Learns today's price and gradient, and a hedge that carries them to the payoff.

    The result's price is the mean of payoff less martingale on fresh paths. The trained one is in
    its history.
    """

    _printed = PaperForward

    def solve(self, problem: Problem, control: Control) -> Solution:
        refuse_early_exercise(problem, "ForwardBSDE")
        return super().solve(problem, control)

    @property
    def _objective(self) -> Objective:
        return _replication_loss


def _replication_loss(payoff: Payoff, outputs: Outputs, unit: Tensor) -> tuple[Tensor, Tensor]:
    # Today's network has no varying input, so its outputs are plain parameters.
    price = outputs.continuation[0]
    if payoff.accrued is not None:
        price = price + payoff.accrued[0]
    errors = (price + outputs.moves.sum(0) - payoff.stopped[-1]) / unit
    return errors.square().mean(), payoff.total(price).mean()

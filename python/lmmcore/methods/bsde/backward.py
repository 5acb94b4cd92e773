"""The backward deep BSDE solver."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmmcore.frozen import saved_as
from lmmcore.methods.bsde.networks import Outputs
from lmmcore.methods.bsde.solver import Solver
from lmmcore.methods.paper.solvers import PaperBackward
from lmmcore.methods.policy import follow_policy
from lmmcore.stopping.sample import Payoff


@saved_as("BackwardBSDE")
@dataclass(frozen=True, eq=False, kw_only=True)
class BackwardBSDE(Solver):
    """Learns an exercise policy and a martingale, which bound the price from below and above."""

    _printed = PaperBackward

    def _objective(self, payoff: Payoff, outputs: Outputs, unit: Tensor) -> tuple[Tensor, Tensor]:
        """Each knot's value plus its martingale move should be what the next knot is worth.

        With the later knots held still, every network has a regression of its own.
        """
        continuation, moves, _ = outputs
        with torch.no_grad():
            going_on, value = follow_policy(payoff, payoff.exercise[:-1] > continuation, moves)
            going_on += moves
        errors = (continuation + moves - going_on) / unit
        return errors.square().sum() / errors.shape[1], payoff.total(value).mean()

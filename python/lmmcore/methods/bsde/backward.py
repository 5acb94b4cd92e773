"""The backward deep BSDE solver."""

from dataclasses import dataclass

from lmmcore.frozen import saved_as
from lmmcore.methods.bsde.plain import Objective, regression_loss
from lmmcore.methods.bsde.solver import Solver
from lmmcore.methods.paper.solvers import PaperBackward


@saved_as("BackwardBSDE")
@dataclass(frozen=True, eq=False, kw_only=True)
class BackwardBSDE(Solver):
    """Learns an exercise policy and a martingale, which bound the price from below and above."""

    _printed = PaperBackward

    @property
    def _objective(self) -> Objective:
        return regression_loss

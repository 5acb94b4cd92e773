"""The model's state: all that its future depends on."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True, eq=False)
class State:
    """Each tensor's first axis counts the states. Restarts and hedges take one of these whole."""

    forwards: Tensor
    """[state, rate], fixings included."""
    variance: Tensor | None = None
    """[state], if the model has one."""

    def __len__(self) -> int:
        return len(self.forwards)

    def __getitem__(self, rows: slice | Tensor) -> "State":
        return State(self.forwards[rows], None if self.variance is None else self.variance[rows])

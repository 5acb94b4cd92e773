"""What a fit needs of a formula for swaptions."""

from typing import Any, NamedTuple, Protocol

from scipy import sparse
from torch import Tensor

from lmmcore.market.calibration.basket import Inputs
from lmmcore.model.libor import LiborMarketModel


class Terms(NamedTuple):
    """What is fitted of a model; or a price's derivatives to that."""

    sigma: Any
    """[period, rate]: root-mean-square volatilities."""


class Approximation(Protocol):
    """Its tensors are float64. `terms` and `volatilities` must be twice differentiable."""

    roughness: sparse.csr_array
    """The penalty is the squared length of `roughness @ parameters`, in squared basis points."""

    def terms(self, parameters: Tensor, forwards: Tensor) -> Terms: ...

    def volatilities(self, terms: Terms, inputs: Inputs) -> Tensor:
        """[option]: normal, at each one's strike."""

    def jacobian(self, parameters: Tensor, inputs: Inputs) -> Tensor:
        """Of those, [option, parameter]."""

    def model(self, parameters: Tensor) -> LiborMarketModel: ...

    def doubt(self, terms: Terms, inputs: Inputs) -> float:
        """About the most that a coterminal's volatility may differ from the simulated model's."""

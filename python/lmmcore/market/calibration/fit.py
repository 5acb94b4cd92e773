"""How well a fitted model matches the market."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

from lmmcore.frozen import saved_as, to_data


@saved_as("FittedSwaption")
@dataclass(frozen=True)
class FittedSwaption:
    """Normal volatilities in basis points. `model_bp` is Rebonato's approximation.

    Args:
        expiry: Its exercise date.
        length: Its swap's, such as "9Y".
        market_bp: The market's.
        model_bp: The model's.
        coterminal: Whether the trade can enter this swap.
        simulated_bp: With `check_paths`, the simulated model's.
        simulated_stderr_bp: Its sampling error.
    """

    expiry: date
    length: str
    market_bp: float
    model_bp: float
    coterminal: bool
    simulated_bp: float | None = None
    simulated_stderr_bp: float | None = None


@saved_as("Fit")
@dataclass(frozen=True)
class Fit:
    """How well the model matches each swaption that it was fitted to.

    Args:
        swaptions: Each one's volatilities.
        rms_bp: The root-mean-square error, in basis points of normal volatility.
        max_bp: The largest error.
        coterminal_max_bp: The largest on a coterminal.
    """

    swaptions: tuple[FittedSwaption, ...] = field(repr=False)
    rms_bp: float
    max_bp: float
    coterminal_max_bp: float

    def to_dict(self) -> dict[str, Any]:
        data: dict[str, Any] = to_data(self, typed=False)
        known = [{k: v for k, v in row.items() if v is not None} for row in data["swaptions"]]
        return data | {"swaptions": known}

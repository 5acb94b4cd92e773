"""The choice of model for a dated trade."""

from dataclasses import dataclass

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.market.calibration.forms import FORMS
from lmmcore.market.reading import text
from lmmcore.model.tenor import MAX_RATES
from lmmcore.model.volatility import HullWhiteVolatility


@dataclass(frozen=True)
class HullWhite:
    """Hull-White's parameters, used as given.

    Args:
        mean_reversion: Such as 0.03 or "3%".
        sigma: The short rate's normal volatility, such as "80bp".
    """

    mean_reversion: float | str
    sigma: float | str

    def __post_init__(self) -> None:
        for name in ("mean_reversion", "sigma"):
            vars(self)[name] = text.rate(name, getattr(self, name))
        HullWhiteVolatility(self.mean_reversion, self.sigma)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """How a displaced market model is fitted to the market's volatilities.

    Args:
        factors: Principal components of the correlation that are kept.
        shift: Each rate plus this is lognormal.
        correlation_decay: Two rates d years apart have correlation c + (1 − c)·exp(−decay·d).
        long_term_correlation: That c.
        form: "piecewise" or "humped".
        smoothness: Multiplies the penalty on roughness.
        coterminal_weight: Multiplies each coterminal's error.
        check_paths: Also price every fitted swaption on this many paths.
    """

    factors: int = 3
    shift: float | str = 0.03
    correlation_decay: float = 0.05
    long_term_correlation: float = 0.0
    form: str = "piecewise"
    smoothness: float = 1.0
    coterminal_weight: float = 30.0
    check_paths: int | None = None

    def __post_init__(self) -> None:
        checks.integer("factors", self.factors, 1, MAX_RATES)
        vars(self).update(
            shift=text.rate("shift", self.shift), form=text.word("form", self.form, FORMS)
        )
        for name, low, high in (
            ("shift", 0, 0.5),
            ("correlation_decay", 0, 10),
            ("long_term_correlation", 0, 1),
            ("smoothness", 0.01, 1e4),
            ("coterminal_weight", 1, 100),
        ):
            value = vars(self)[name] = checks.number(name, getattr(self, name))
            if not low <= value <= high:
                raise InputError(f"{name} = {value:g} is out of range. Give {low:g} to {high:g}.")
        if self.check_paths is not None:
            checks.integer("check_paths", self.check_paths, 1024, 2**26)

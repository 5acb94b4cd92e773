"""What every trade comes to: legs of dated flows, and a right to enter or to cancel them."""

from dataclasses import dataclass
from datetime import date

from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import YEAR
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.legs import Legs
from lmmcore.market.flows.structured import Structure
from lmmcore.market.reading.text import Period


@dataclass(frozen=True)
class Exercise:
    notice: date
    start: date
    """The first day of what is entered or cancelled."""
    fee: float = 0.0
    """Paid by the holder on `start`."""


@dataclass(frozen=True)
class Right:
    exercises: tuple[Exercise, ...]
    """Past ones too."""
    enters: bool
    """False if it cancels."""
    by_issuer: bool = False


@dataclass(frozen=True, kw_only=True)
class Deal:
    legs: Legs
    """As the buyer has them."""
    size: float
    """The largest notional; negative if the trade is sold."""
    strike: float | tuple[float, ...] | None
    right: Right | None = None
    structure: Structure | None = None
    """What the first leg pays in place of a fixed rate."""
    step: Period = YEAR
    """Between the model's dates, where those must run on past the legs' own."""
    notes: tuple[str, ...] = ()

    def live(self, market: Market) -> list[Exercise]:
        exercises = self.right.exercises if self.right else ()
        return [exercise for exercise in exercises if exercise.notice >= market.valuation_date]


def next_start(legs: Legs, notice: date) -> date:
    """The first day, on or after notice is given, on which a period of either leg starts."""
    starts = sorted({coupon.start for coupon in legs.coupons})
    later = [start for start in starts if start >= notice]
    if not later:
        raise InputError(
            f"the exercise on {notice} is after the last period starts, on {starts[-1]}. "
            "Exercise earlier, or give a later maturity."
        )
    missed = [start for start in starts if 0 < (notice - start).days <= 7]
    if missed and (later[0] - notice).days > 7:
        raise InputError(
            f"the exercise on {notice} is just after a period starts on {missed[-1]}, so its swap "
            f"would start only on {later[0]}. Give a date on or before {missed[-1]}."
        )
    return later[0]

"""ORE's rules by which a notional falls."""

from dataclasses import dataclass
from datetime import date
from xml.etree.ElementTree import Element

from lmmcore.market.conventions.indices import add_period
from lmmcore.market.ore import values
from lmmcore.market.ore.values import needed, optional
from lmmcore.market.reading import text
from lmmcore.market.reading.text import Period

_KINDS = ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional")
_EARLY_DAYS = 4  # a period that starts this much before a fall is due has it


@dataclass(frozen=True)
class Amortization:
    kind: str
    value: float
    start: date
    end: date
    every: Period
    below_zero: bool

    def applied(self, notionals: list[float], starts: list[date]) -> list[float]:
        left, latest = list(notionals), None
        step = self.value * (notionals[0] if self.kind == "RelativeToInitialNotional" else 1)
        for n, day in enumerate(starts[1:], 1):
            due = latest is None or (add_period(latest, self.every) - day).days < _EARLY_DAYS
            if due and self.start <= day < self.end:
                fall = step * left[n - 1] if self.kind == "RelativeToPreviousNotional" else step
                left[n], latest = left[n - 1] - fall, day
                left[n] = left[n] if self.below_zero else max(left[n], 0.0)
            elif latest:
                left[n] = left[n - 1]
        return left


def read_amortizations(leg: Element) -> tuple[Amortization, ...]:
    return tuple(
        Amortization(
            text.word("AmortizationData/Type", needed(x, "Type", values.words), _KINDS),
            needed(x, "Value", values.number),
            optional(x, "StartDate", values.day, date.min),
            optional(x, "EndDate", values.day, date.max),
            optional(x, "Frequency", values.period, Period(0, "D")),
            optional(x, "Underflow", values.flag, False),
        )
        for x in leg.findall("Amortizations/AmortizationData")
    )

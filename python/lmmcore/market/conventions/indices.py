"""Rate indices, and the conventions of their standard swaps."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

from lmmcore.errors import InputError
from lmmcore.market.conventions.quantlib import from_ql, ql, to_ql
from lmmcore.market.reading import text
from lmmcore.market.reading.text import Period

DAY_COUNTS = {
    "Act/360": ql.Actual360(),
    "Act/365": ql.Actual365Fixed(),
    "Act/Act": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}
ROLLS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
YEAR = Period(12, "M")
_LIBOR_CENTRES = {
    "USDLibor": ql.UnitedStates(ql.UnitedStates.LiborImpact),
    "GBPLibor": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
    "JPYLibor": ql.Japan(),
    "CHFLibor": ql.Switzerland(),
}


def ql_period(period: Period) -> Any:
    return ql.Period(period.count, {"D": ql.Days, "W": ql.Weeks, "M": ql.Months}[period.unit])


def year_fraction(day_count: str, start: date, end: date) -> float:
    return float(DAY_COUNTS[day_count].yearFraction(to_ql(start), to_ql(end)))


@dataclass(frozen=True)
class Index:
    name: str
    quantlib_class: str
    tenor: Period | None
    """None for a compounded overnight rate."""
    day_count: str
    spot_days: int
    fixed_frequency: Period
    fixed_day_count: str
    payment_lag: int = 0

    @property
    def overnight(self) -> bool:
        return self.tenor is None

    @property
    def calendar(self) -> Any:
        return _calendar(self)

    @property
    def standard(self) -> Any:
        """QuantLib's own index, for its conventions."""
        return _standard(self)

    def linked(self, curve: Any) -> Any:
        """The index on a curve handle, under a name that keeps the user's fixings apart."""
        own, name = self.standard, f"lmmcore {self.name}"
        days, currency, count = own.fixingDays(), own.currency(), own.dayCounter()
        if self.overnight:
            return ql.OvernightIndex(name, days, currency, own.fixingCalendar(), count, curve)
        if self.quantlib_class in _LIBOR_CENTRES:
            centre = _LIBOR_CENTRES[self.quantlib_class]
            return ql.Libor(name, own.tenor(), days, currency, centre, count, curve)
        rules = own.fixingCalendar(), own.businessDayConvention(), own.endOfMonth()
        return ql.IborIndex(name, own.tenor(), days, currency, *rules, count, curve)

    def adjust(self, day: date, roll: str = "modified_following") -> date:
        return from_ql(self.calendar.adjust(to_ql(day), ROLLS[roll]))

    def add_business_days(self, day: date, days: int) -> date:
        return from_ql(self.calendar.advance(to_ql(day), days, ql.Days)) if days else day

    def advance(self, day: date, period: Period) -> date:
        """The business day that period later. A period in days counts business days."""
        roll = ql.ModifiedFollowing if period.unit == "M" else ql.Following
        return from_ql(self.calendar.advance(to_ql(day), ql_period(period), roll))

    def spot(self, day: date) -> date:
        """The start of the standard swap traded on that day, as QuantLib's bootstrap has it."""
        if self.overnight:
            return self.advance(day, Period(self.spot_days, "D"))
        return from_ql(self.standard.valueDate(self.standard.fixingCalendar().adjust(to_ql(day))))


@cache
def _standard(index: Index) -> Any:
    build = getattr(ql, index.quantlib_class)
    return build() if index.tenor is None else build(ql_period(index.tenor))


@cache
def _calendar(index: Index) -> Any:
    own, centre = index.standard.fixingCalendar(), _LIBOR_CENTRES.get(index.quantlib_class)
    return own if centre is None else ql.JointCalendar(own, centre)


def _indices() -> list[Index]:
    half_year = Period(6, "M")
    tona = "Tonar" if hasattr(ql, "Tonar") else "Tona"  # QuantLib renamed it
    indices = [
        Index("SOFR", "Sofr", None, "Act/360", 2, YEAR, "Act/360", payment_lag=2),
        Index("ESTR", "Estr", None, "Act/360", 2, YEAR, "Act/360", payment_lag=1),
        Index("SONIA", "Sonia", None, "Act/365", 0, YEAR, "Act/365"),
        Index("TONA", tona, None, "Act/365", 2, YEAR, "Act/365", payment_lag=2),
    ]
    for months in (1, 3, 6, 12):
        tenor = Period(months, "M")
        for family, *conventions in (
            ("Euribor", "Act/360", 2, YEAR, "30E/360"),
            ("USDLibor", "Act/360", 2, half_year, "30/360"),
            ("GBPLibor", "Act/365", 0, tenor if months == 3 else half_year, "Act/365"),
            ("JPYLibor", "Act/360", 2, half_year, "Act/365"),
            ("CHFLibor", "Act/360", 2, YEAR, "30/360"),
        ):
            indices.append(Index(f"{family}{months}M", family, tenor, *conventions))  # type: ignore[arg-type]
    return indices


INDICES = {index.name: index for index in _indices()}


def find_index(name: object) -> Index:
    if isinstance(name, str):
        name = {"€str": "ESTR", "ester": "ESTR", "tonar": "TONA"}.get(text.tidy(name), name)
    return INDICES[text.word("index", name, INDICES)]


def day_count(name: str, value: object) -> str:
    if isinstance(value, str):
        value = text.tidy(value).replace("actual", "act").removesuffix("fixed").removesuffix("f")
    return text.word(name, value, DAY_COUNTS)


def add_period(day: date, period: Period) -> date:
    """Plain calendar arithmetic, with no regard to holidays."""
    return from_ql(to_ql(day) + ql_period(period))


def floating_frequency(index: Index, name: str, given: object, overnight: Period) -> Period:
    """A term rate is paid at its own tenor; an overnight rate as given, or else as `overnight`."""
    if index.tenor is None:
        return text.period(name, given or overnight)
    if given not in (None, index.tenor):
        raise InputError(
            f"{name} = {given} is not the tenor of {index.name}. "
            "Leave it out, or give the curve of the index that the trade pays."
        )
    return index.tenor

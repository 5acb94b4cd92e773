"""Discount curves, which remember their quotes so that each can be moved."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from lmmcore import checks
from lmmcore.checks import Array, show
from lmmcore.errors import InputError
from lmmcore.files import FileName
from lmmcore.market.conventions.indices import DAY_COUNTS, Index, add_period, find_index, ql_period
from lmmcore.market.conventions.quantlib import evaluation_date, from_ql, ql, to_ql
from lmmcore.market.reading import text
from lmmcore.market.reading.quote_files import read_column

Quotes: TypeAlias = FileName | Mapping[Any, Any]

MAX_QUOTES = 200
BUMP = 1e-6  # small enough for a one-sided difference, and far above the bootstrap's 1e-12
_GRACE_DAYS = 31  # a forward start or a payment lag may run just past the last quote
_LAST_DAY = date(2199, 1, 1)  # QuantLib's calendar ends that year
_KEY_RATES = ("6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y", "50Y")
_INTERPOLATIONS = {  # QuantLib's bootstrapped curve, and its curve through given points
    "log_linear": ("PiecewiseLogLinearDiscount", "DiscountCurve"),
    "linear_zero": ("PiecewiseLinearZero", "ZeroCurve"),
    "log_cubic": ("PiecewiseNaturalLogCubicDiscount", "NaturalLogCubicDiscountCurve"),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """One index's curve. Build it with one of the `from_` methods.

    Args:
        valuation_date: Today.
        index: The rate that it forecasts.
        kind: What the quotes are: "swaps", "zero_rates" or "quantlib".
        quotes: Decimals, by period or date.
        interpolation: "log_linear", "linear_zero" or "log_cubic".
        discounting: The curve that discounts this index's trades, if that is not this one.
    """

    valuation_date: date
    index: Index
    kind: str
    quotes: dict[str, float]
    interpolation: str = "log_linear"
    discounting: Curve | None = None
    _daily: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not 1 <= len(self.quotes) <= MAX_QUOTES:
            raise InputError(f"the curve has {len(self.quotes):,} quotes. Give 1 to {MAX_QUOTES}.")
        if self.discounting is not None:
            checks.instance("discounting", self.discounting, Curve, "a Curve or None")
            ours, theirs = (
                f"{curve.index.standard.currency().code()} on {curve.valuation_date}"
                for curve in (self, self.discounting)
            )
            if ours != theirs or self.discounting.discounting is not None:
                raise InputError(
                    f"discounting is for {theirs}, and the curve for {ours}. Give one of the same "
                    "currency and date, with no discounting of its own."
                )
        _ = self._nodes  # bad quotes are refused now, and not at the first trade

    @classmethod
    def from_swaps(
        cls,
        valuation_date: date | str,
        index: str,
        quotes: Quotes,
        *,
        unit: str | None = None,
        interpolation: str = "log_linear",
        discounting: Curve | None = None,
    ) -> Curve:
        """From par rates by tenor. One no longer than the index's own tenor is a deposit."""
        rates = read_quotes(quotes, unit)
        return _quoted(valuation_date, index, "swaps", rates, interpolation, discounting)

    @classmethod
    def from_zero_rates(
        cls,
        valuation_date: date | str,
        index: str,
        quotes: Quotes,
        *,
        unit: str | None = None,
        interpolation: str = "log_linear",
        discounting: Curve | None = None,
    ) -> Curve:
        """From continuously compounded Act/365 rates, by date or by period from today."""
        rates = read_quotes(quotes, unit)
        return _quoted(valuation_date, index, "zero_rates", rates, interpolation, discounting)

    @classmethod
    def from_discount_factors(
        cls,
        valuation_date: date | str,
        index: str,
        quotes: Quotes,
        *,
        interpolation: str = "log_linear",
        discounting: Curve | None = None,
    ) -> Curve:
        """From discount factors, by date or by period from today. Today's may be left out."""
        today, rates = text.day("valuation_date", valuation_date), {}
        for label, factor in read_quotes(quotes, None, rates=False).items():
            years = (_pillar(today, label) - today).days / 365
            if years == 0 and factor == 1:
                continue
            if factor <= 0 or (years > 0 and not -0.2 < -np.log(factor) / years < 1):
                raise InputError(
                    f"{label} = {factor:g} is not a discount factor. Give the price of 1 paid then."
                )
            rates[label] = float(-np.log(factor) / years) if years else 0.0
        return _quoted(today, index, "zero_rates", rates, interpolation, discounting)

    @classmethod
    def from_quantlib(cls, index: str, curve: Any, *, discounting: Curve | None = None) -> Curve:
        """A copy of a QuantLib curve's discount factor for every day from its reference date."""
        if not isinstance(curve, ql.YieldTermStructure | ql.YieldTermStructureHandle):
            raise InputError(f"curve = {show(curve)} is not a QuantLib yield curve. Give one.")
        try:
            today = text.day("the curve's reference date", curve.referenceDate())
            last = min(today + timedelta(366 * text.MAX_YEARS), _LAST_DAY - timedelta(1))
            if not curve.allowsExtrapolation():
                last = min(last, from_ql(curve.maxDate()))
            daily = _daily_logs(curve, today, last)
        except RuntimeError as error:
            raise InputError(f"curve cannot give discount factors: {error}.") from None
        return cls(
            valuation_date=today,
            index=find_index(index),
            kind="quantlib",
            quotes=dict.fromkeys(_KEY_RATES, 0.0),
            discounting=discounting,
            _daily=daily,
        )

    def discount(self, day: date | str) -> float:
        """Today's price of 1 paid on that day."""
        checked = text.day("day", day)
        if checked < self.valuation_date:
            raise InputError(f"day = {checked} is past. Give {self.valuation_date} or later.")
        self.check_reaches(checked)
        return float(self.discounts([checked])[0])

    def discounts(self, days: Sequence[date]) -> Array:
        """With no check of range: the last forward rate carries on."""
        offsets = [(day - self.valuation_date).days for day in days]
        factors: Array = np.exp(np.interp(offsets, *self._nodes))
        return factors

    @property
    def last_date(self) -> date:
        return self.valuation_date + timedelta(int(self._nodes[0][-2]))

    def check_reaches(self, day: date) -> None:
        for curve in filter(None, (self, self.discounting)):
            if (day - curve.last_date).days > _GRACE_DAYS:
                raise InputError(
                    f"{day} is past the end of the {curve.index.name} curve, {curve.last_date}. "
                    "Add a longer quote."
                )

    def handle(self) -> Any:
        return _handle(self)

    @cached_property
    def bumped(self) -> dict[str, Curve]:
        """This curve with each quote in turn raised by BUMP, the discount curve's included."""
        curves = {
            label: replace(self, quotes=self.quotes | {label: quote + BUMP})
            for label, quote in self.quotes.items()
        }
        for label, curve in (self.discounting.bumped if self.discounting else {}).items():
            curves[f"discount:{label}"] = replace(self, discounting=curve)
        return curves

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        """Days from today and log discount factors, between which the curve is linear."""
        today = self.valuation_date
        if self._daily is not None:
            days = np.arange(len(self._daily), dtype=float)
            keys = [(_pillar(today, label) - today).days for label in self.quotes]
            logs = self._daily - np.interp(days, keys, list(self.quotes.values())) * days / 365
        else:
            with evaluation_date(today):
                try:
                    days, logs = self._sample(
                        self._bootstrap() if self.kind == "swaps" else self._join()
                    )
                except RuntimeError as error:
                    raise InputError(
                        f"the {self.index.name} quotes give no curve. Check their values and their "
                        f"unit. QuantLib says: {error}."
                    ) from None
        far = (_LAST_DAY - today).days
        slope = (logs[-1] - logs[-2]) / (days[-1] - days[-2])
        return np.append(days, far), np.append(logs, logs[-1] + slope * (far - days[-1]))

    def _sample(self, curve: Any) -> tuple[Array, Array]:
        dates = curve.dates()
        if self.interpolation == "log_linear":
            days = np.array([day - dates[0] for day in dates], dtype=float)
            return days, np.log([curve.discount(day) for day in dates])
        logs = _daily_logs(curve, self.valuation_date, from_ql(dates[-1]))
        return np.arange(len(logs), dtype=float), logs

    def _join(self) -> Any:
        today = self.valuation_date
        dates = [today, *(_pillar(today, label) for label in self.quotes)]
        values = np.array(list(self.quotes.values()))[[0, *range(len(self.quotes))]]
        if self.interpolation != "linear_zero":
            values = np.exp(-values * [(day - today).days / 365 for day in dates])
        build = getattr(ql, _INTERPOLATIONS[self.interpolation][1])
        return build([to_ql(day) for day in dates], values.tolist(), ql.Actual365Fixed())

    def _bootstrap(self) -> Any:
        discounting = (
            self.discounting.handle() if self.discounting else ql.YieldTermStructureHandle()
        )
        helpers = [
            _helper(self.index, text.period("a swap's tenor", label), quote, discounting)
            for label, quote in self.quotes.items()
        ]
        build = getattr(ql, _INTERPOLATIONS[self.interpolation][0])
        return build(to_ql(self.valuation_date), helpers, ql.Actual365Fixed())


@lru_cache(maxsize=4)  # kept off the curve, which must pickle
def _handle(curve: Curve) -> Any:
    days, logs = curve._nodes
    first = to_ql(curve.valuation_date).serialNumber()
    dates = [ql.Date(first + int(day)) for day in days]
    built = ql.DiscountCurve(dates, np.exp(logs).tolist(), ql.Actual365Fixed())
    return ql.YieldTermStructureHandle(built)


def read_quotes(quotes: Quotes, unit: str | None, *, rates: bool = True) -> dict[str, float]:
    """Decimals by period or date, from a file, a dictionary or a pandas Series."""
    if isinstance(quotes, str | os.PathLike):
        return read_column(quotes, unit, rates=rates)
    if not hasattr(quotes, "items"):
        raise InputError(f'quotes = {show(quotes)}. Give a file name, or such as {{"2Y": "4.1%"}}.')
    scale = 10.0 ** text.UNITS[text.word("unit", unit or "decimal", text.UNITS)]
    values = {}
    for key, quote in quotes.items():
        label = str(text.day_or_period("a quote's key", key))
        if label in values:
            raise InputError(f"{label} is quoted twice. Remove one.")
        found = text.quantity(quote) if isinstance(quote, str) else None
        if found and found[1]:
            value = text.in_unit(found[0], found[1])
        else:
            value = checks.number(label, float(found[0]) if found else quote) * scale
        values[label] = checks.rate(label, value) if rates else value
    return values


def _quoted(
    valuation_date: object,
    index: str,
    kind: str,
    quotes: dict[str, float],
    interpolation: str,
    discounting: Curve | None,
) -> Curve:
    today = text.day("valuation_date", valuation_date)
    pillars: dict[date, str] = {}
    for label in quotes:
        day = _pillar(today, label)
        if day <= today or pillars.setdefault(day, label) != label:
            why = (
                f"falls on the same day as {pillars[day]}" if day > today else "is not after today"
            )
            raise InputError(f"the quote for {label} {why}. Remove it.")
    return Curve(
        valuation_date=today,
        index=find_index(index),
        kind=kind,
        quotes={pillars[day]: quotes[pillars[day]] for day in sorted(pillars)},
        interpolation=text.word("interpolation", interpolation, _INTERPOLATIONS),
        discounting=discounting,
    )


def _pillar(today: date, label: str) -> date:
    point = text.day_or_period("a quote's key", label)
    return point if isinstance(point, date) else add_period(today, point)


def _daily_logs(curve: Any, first: date, last: date) -> Array:
    serials = range(to_ql(first).serialNumber(), to_ql(last).serialNumber() + 1)
    return np.log([curve.discount(ql.Date(serial)) for serial in serials])


def _helper(index: Index, tenor: text.Period, rate: float, discounting: Any) -> Any:
    quote, length = ql.QuoteHandle(ql.SimpleQuote(rate)), ql_period(tenor)
    floating = index.linked(ql.YieldTermStructureHandle())
    if tenor == (index.tenor or text.Period(1, "D")):
        return ql.DepositRateHelper(quote, floating)
    if index.tenor is None:
        return ql.OISRateHelper(
            index.spot_days, length, quote, floating, discounting, True, index.payment_lag
        )
    if tenor.years < index.tenor.years:
        in_months = tenor.unit == "M"
        roll = ql.ModifiedFollowing if in_months else ql.Following
        lag = 0 if tenor == text.Period(1, "D") else index.spot_days
        counter = DAY_COUNTS[index.day_count]
        return ql.DepositRateHelper(quote, length, lag, index.calendar, roll, in_months, counter)
    fixed = ql_period(index.fixed_frequency).frequency(), ql.ModifiedFollowing
    return ql.SwapRateHelper(
        *(quote, length, index.calendar, *fixed, DAY_COUNTS[index.fixed_day_count], floating),
        *(ql.QuoteHandle(), ql.Period(0, ql.Days), discounting, ql.nullInt()),
        *(ql.Pillar.LastRelevantDate, ql.Date(), False, False),  # no month-end rule; par coupons
    )

"""What a curve is built from: instruments on an index's dates, and QuantLib's helper for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

from lmmcore.errors import InputError
from lmmcore.market.conventions.indices import (
    DAY_COUNTS,
    INDICES,
    Index,
    add_period,
    ql_period,
    third_wednesday,
    year_fraction,
)
from lmmcore.market.conventions.quantlib import from_ql, ql, to_ql
from lmmcore.market.reading.instrument_files import Contract, Quoted
from lmmcore.market.reading.text import Period

_DAY, _QUARTER = Period(1, "D"), Period(3, "M")
_AVERAGED_DAYS = 35  # listed one-month futures average their overnight rate
_NEAR_DAYS = 10


@dataclass(frozen=True)
class Instrument:
    """A start that is a period counts from spot, and an end that is one from the start."""

    type: str
    end: date | Period
    start: date | Period | None = None
    lag: int | None = None
    """For a one-day deposit, business days from today to its start."""
    convexity: float = 0.0
    earned: tuple[date, float] | None = None
    """If it is under way: up to which day, and its interest by then."""

    def dates(self, index: Index, today: date) -> tuple[date, date]:
        start = self.start if isinstance(self.start, date) else index.spot(today)
        if self.lag is not None:
            start = index.add_business_days(index.adjust(today, "following"), self.lag)
        elif isinstance(self.start, Period):
            start = self._later(index, start, self.start)
        end = self.end if isinstance(self.end, date) else self._later(index, start, self.end)
        return start, end

    def _later(self, index: Index, day: date, period: Period) -> date:
        if self.type in ("swap", "meeting") or period.unit != "M":
            return index.advance(day, period)
        own = index.standard
        rules = own.businessDayConvention(), own.endOfMonth()
        rules = (ql.ModifiedFollowing, True) if index.overnight else rules
        return from_ql(index.calendar.advance(to_ql(day), ql_period(period), *rules))

    def helper(self, index: Index, today: date, rate: float, discounting: Any) -> Any:
        start, end = self.dates(index, today)
        rate -= self.convexity
        averaged = index.overnight and self.type == "future"
        averaged &= (end - start).days <= _AVERAGED_DAYS
        if self.earned:
            (since, interest), count = self.earned, index.day_count
            left = rate * year_fraction(count, start, end) - interest
            rate = left / (1 if averaged else 1 + interest) / year_fraction(count, since, end)
        # On a later valuation date, what is left of it has the same rate.
        first = index.adjust(today, "following")
        start = max(start, first)
        end = max(end, index.add_business_days(start, 1))
        floating = index.linked(ql.YieldTermStructureHandle())
        quote, span = ql.QuoteHandle(ql.SimpleQuote(rate)), (to_ql(start), to_ql(end))
        if averaged:
            price = ql.QuoteHandle(ql.SimpleQuote(100 * (1 - rate)))
            # A weekend's rate reaches past the end. An earlier pillar has QuantLib solve again.
            pillar = (
                ql.Pillar.CustomDate,
                to_ql(max(index.adjust(end, "preceding"), start + timedelta(1))),
            )
            terms: Any = floating, ql.QuoteHandle(), ql.RateAveraging.Simple
            return ql.OvernightIndexFutureRateHelper(price, *span, *terms, *pillar)
        if self.type != "swap":  # simple interest between two dates
            return ql.FraRateHelper.forDates(
                quote, *span, floating, ql.Pillar.LastRelevantDate, ql.Date(), False
            )
        standard = self.start is None and isinstance(self.end, Period)
        if isinstance(self.end, Period):
            span = span[0], to_ql(add_period(start, self.end))
        often, count = ql_period(index.fixed_frequency).frequency(), index.fixed_day_count
        length = ql_period(self.end) if isinstance(self.end, Period) else None
        if index.overnight:
            terms = quote, floating, discounting, True, index.payment_lag, ql.Following, often
            other = {} if count == index.day_count else {"fixedDayCount": DAY_COUNTS[count]}
            if standard:
                return ql.OISRateHelper(index.spot_days, length, *terms, **other)
            return ql.OISRateHelper.forDates(*span, *terms, **other)
        if index.payment_lag:
            raise InputError(
                f"payment_lag = {index.payment_lag} on the term rate {index.name} cannot be in its "
                "curve's swaps. Give the lag on the trades, or give discount factors."
            )
        fixed = index.calendar, often, ql.ModifiedFollowing, DAY_COUNTS[count], floating
        last = ql.Pillar.LastRelevantDate, ql.Date(), False, False  # no month ends; par coupons
        if standard and index.spot_days == floating.fixingDays():
            spot = ql.QuoteHandle(), ql.Period(0, ql.Days), discounting, ql.nullInt()
            return ql.SwapRateHelper(quote, length, *fixed, *spot, *last)
        return ql.SwapRateHelper.forDates(
            quote, *span, *fixed, ql.QuoteHandle(), discounting, *last
        )


def by_tenor(index: Index, tenor: Period) -> Instrument:
    """One no longer than the index's own tenor is a deposit."""
    short = tenor.years <= (index.tenor or _DAY).years
    return Instrument("deposit" if short else "swap", tenor, lag=0 if tenor == _DAY else None)


def instruments(
    rows: Sequence[Quoted], index: Index, today: date, fixings: Mapping[date, float]
) -> dict[str, tuple[Instrument, float]]:
    """Each with its rate, by label, in the order of their ends."""
    found: dict[str, tuple[Instrument, float]] = {}
    ends: dict[date, str] = {}
    for quoted in rows:
        try:
            _check_market(quoted.markets, index)
            label, instrument = _instrument(quoted, index, today)
            start, end = instrument.dates(index, today)
            if end <= max(start, today):
                raise InputError(
                    f"the quote for {label} is not after today or its start. Remove it."
                )
            if start < today:
                instrument = _under_way(instrument, label, index, today, fixings)
            if found.setdefault(label, (instrument, quoted.rate)) != (instrument, quoted.rate):
                raise InputError(f"{label} is quoted twice, with different values. Remove one.")
            if ends.setdefault(end, label) != label:
                raise InputError(
                    f"the quote for {label} falls on the same day as {ends[end]}, {end}. "
                    "Remove one."
                )
        except InputError as error:
            raise quoted.row.error(error) from None
    return {ends[day]: found[ends[day]] for day in sorted(ends)}


def _check_market(names: Sequence[str], index: Index) -> None:
    for name in names:
        code = name.upper()
        other = any(x.answers_to(name) and x.tenor != index.tenor for x in INDICES.values())
        if other or (len(code) == 3 and code != index.currency and hasattr(ql, f"{code}Currency")):
            raise InputError(
                f"the row is for {name}, and the curve for {index.name}. Give its own."
            )


def _instrument(quoted: Quoted, index: Index, today: date) -> tuple[str, Instrument]:
    kind, tenor, start, end = quoted.type, quoted.tenor, quoted.start, quoted.end
    start = None if start in (Period(0, "D"), Period(0, "M")) else start
    if kind == "future" or isinstance(tenor, Contract):
        return _future(quoted, index, today)
    if isinstance(tenor, str):
        if kind not in (None, "deposit", "swap"):
            raise InputError(f"{tenor} is a deposit, and no {kind}. Correct its type.")
        lag = 1 if tenor == "TN" else None
        return tenor, Instrument("deposit", _DAY, lag=lag)
    if isinstance(end, Period):  # from spot
        if start is None:
            tenor = tenor or end
        elif isinstance(start, Period) and start.unit == end.unit and start.count < end.count:
            tenor = tenor or Period(end.count - start.count, end.unit)
        else:
            raise InputError(f"the end, {end}, is not a later period than {start}. Give a tenor.")
        end = None
    if kind == "fra":
        return _fra(index, tenor, start, end)
    if kind == "meeting":
        if not (index.overnight and isinstance(start, date) and isinstance(end, date)):
            raise InputError(
                "a swap between meetings needs an overnight index, and start and end as dates."
            )
        return f"{start}/{end}", Instrument("meeting", end, start)
    if (length := tenor or end) is None:
        raise InputError("the row has no tenor and no end. Give one.")
    found = by_tenor(index, tenor) if tenor else Instrument("swap", length)
    found = replace(found, type="deposit") if kind == "deposit" else found
    usual = found.dates(index, today)
    if start not in (None, usual[0]):
        found, usual = (found := replace(found, start=start, lag=None)), found.dates(index, today)
    if tenor and end and abs((end - usual[1]).days) > _NEAR_DAYS:
        raise InputError(f"{tenor} ends on {usual[1]}, and the row says {end}. Correct one.")
    if not tenor and kind is None and not index.overnight:
        raise InputError(f"the row ends on {end}. Give a tenor, or a type: deposit or swap.")
    return str(length) if found.start is None else f"{found.start}/{length}", found


def _fra(
    index: Index, tenor: Period | None, start: date | Period | None, end: date | None
) -> tuple[str, Instrument]:
    own = index.tenor
    if own is None:
        raise InputError(
            f"{index.name} is an overnight rate, and has no FRAs. Give the type swap, with a start."
        )
    if isinstance(start, date) and end and abs((add_period(start, own) - end).days) <= _NEAR_DAYS:
        return f"{start}/{end}", Instrument("fra", end, start)
    if start is None and tenor and tenor.unit == "M" and tenor.count >= own.count:
        start, tenor = Period(tenor.count - own.count, "M"), own  # it was named by its end
    if start is None or (tenor or (None if end else own)) != own:
        raise InputError(
            f"a FRA on {index.name} lasts {own}. Give such as 3x{3 + own.count}, or its start and "
            "end as dates."
        )
    in_months = isinstance(start, Period) and start.unit == "M"
    months = start.count if isinstance(start, Period) else 0
    label = f"{months}x{months + own.count}" if in_months else f"{start}/{own}"
    return label, Instrument("fra", own, start)


def _future(quoted: Quoted, index: Index, today: date) -> tuple[str, Instrument]:
    tenor, start, end = quoted.tenor, quoted.start, quoted.end
    if isinstance(tenor, Contract):
        # The first such year that is not long past.
        cycle, earliest = 10 ** len(tenor.year), today.year - 1
        month = date(earliest + (int(tenor.year) - earliest) % cycle, tenor.month, 1)
        start = start or (month if tenor.monthly else third_wednesday(month))
        tenor = Period(1, "M") if tenor.monthly else _QUARTER
    if not isinstance(start, date) or isinstance(end, Period) or isinstance(tenor, str):
        raise InputError("a future needs the date on which its rate starts, or a code such as H26.")
    if quoted.type != "future":
        raise InputError(f"the row has a future's code, and the type {quoted.type}. Correct one.")
    length = tenor or index.tenor or _QUARTER
    last: date | Period = end or length
    if index.overnight and end is None:
        last = add_period(start, length)
        last = third_wednesday(last) if start == third_wednesday(start) else last
    found = Instrument("future", last, start, convexity=quoted.convexity or 0.0)
    ends = found.dates(index, today)[1]
    if index.tenor and abs((add_period(start, index.tenor) - ends).days) > _NEAR_DAYS:
        raise InputError(
            f"the future runs from {start} to {ends}, which is not the tenor of {index.name}. Give "
            "it to the curve of its own index."
        )
    return f"future {start}/{ends}", found


def _under_way(
    instrument: Instrument, label: str, index: Index, today: date, fixings: Mapping[date, float]
) -> Instrument:
    if not index.overnight or instrument.type not in ("future", "meeting"):
        raise InputError(f"the quote for {label} started before today. Remove it.")
    (day, end), interest = instrument.dates(index, today), 0.0
    compounds = instrument.type != "future" or (end - day).days > _AVERAGED_DAYS
    while day < today:
        fixed, after = index.adjust(day, "preceding"), index.adjust(day + timedelta(1), "following")
        if fixed not in fixings:
            raise InputError(
                f"{label} is under way, and needs the {index.name} fixing of {fixed}. Add it to "
                "the fixings, or remove the row."
            )
        growth = fixings[fixed] * year_fraction(index.day_count, day, min(after, end))
        day, interest = after, interest + growth * (1 + compounds * interest)
    if day >= end:
        raise InputError(f"the quote for {label} has no day left to fix. Remove it.")
    return replace(instrument, earned=(day, interest))

"""The terms that say when a trade can be exercised."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import cast

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import LONG_NOTICE, Exercise, dense_dates, next_start
from lmmcore.market.flows.legs import Legs
from lmmcore.market.reading import text
from lmmcore.market.reading.text import Period
from lmmcore.market.trades.trade import PeriodicTrade, When, each, read_dates

_MAX_NOTICE_DAYS = 260
AMERICAN = "american"


@dataclass(frozen=True, kw_only=True)
class NoticeTerms(PeriodicTrade):
    """A right of which notice is given.

    Args:
        notice_days: Business days from an exercise to its effect; by default the index's spot days.
    """

    notice_days: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("notice_days", checks.integer, 0, _MAX_NOTICE_DAYS, optional=True)

    def _notice_days(self, market: Market) -> int:
        return market.index.spot_days if self.notice_days is None else self.notice_days

    def _with_notice(self, market: Market, starts: list[date]) -> list[tuple[date, date]]:
        days = self._notice_days(market)
        return [(self._index(market).add_business_days(start, -days), start) for start in starts]

    def _exercise_notes(
        self, market: Market, legs: Legs, exercises: Sequence[Exercise]
    ) -> tuple[str, ...]:
        return ()

    def _exercises(self, market: Market, legs: Legs) -> list[tuple[date, date]]:
        """Each notice date, with the day from which it takes effect. Past ones too."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class BermudanTerms(NoticeTerms):
    """A right with several dates.

    Args:
        exercise_every: How often an exercise can take effect; by default each fixed period.
            "american" is any day, for which a dense schedule stands.
        last_exercise: The day after which none takes effect: a date, or a period from `start`.
        first_exercise: When the first takes effect: a date, or a period from `start`.
        exercise_dates: In place of those two and `notice_days`: the days on which notice is given.
    """

    exercise_every: str | Period | None = None
    first_exercise: When | None = None
    last_exercise: When | None = None
    exercise_dates: date | str | Sequence[date | str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("exercise_every", _read_every, optional=True)
        self._check("first_exercise", text.day_or_period, optional=True)
        self._check("last_exercise", text.day_or_period, optional=True)
        self._check("exercise_dates", read_dates, optional=True)
        if self.exercise_dates is not None:
            self._check_alone("exercise_dates", "notice is given", "notice_days")

    def _check_alone(self, dates: str, meaning: str, other: str) -> None:
        for name in ("exercise_every", "first_exercise", "last_exercise", other):
            if getattr(self, name) is not None:
                raise InputError(
                    f"{name} conflicts with {dates}, which are the very days on which {meaning}. "
                    "Leave one out."
                )

    def _exercises(self, market: Market, legs: Legs) -> list[tuple[date, date]]:
        if self.exercise_dates is not None:
            return [(notice, next_start(legs, notice)) for notice in self._notices]
        if self.exercise_every == AMERICAN:
            return self._with_notice(market, self._dense(market, legs)[0])
        frequency = self._frequency(market)
        every = text.period("", self.exercise_every or frequency).count
        # A schedule as fine as both, so that exercises keep to the fixed leg's dates.
        step = math.gcd(every, frequency.count)
        whole = self.schedule and step == frequency.count
        starts = self._dates(market, None if whole else Period(step, "M"))[:-1]
        if self.last_exercise is not None:
            last = self._from_start(market, legs, self.last_exercise)
            starts = [start for start in starts if (start - last).days <= 4]
            if not starts:
                raise InputError(f"last_exercise = {last} is before the start. Give a later one.")
        if self.first_exercise is not None:
            starts = self._from_first_exercise(market, starts)
        return self._with_notice(market, starts[:: every // step])

    def _from_start(self, market: Market, legs: Legs, when: When) -> date:
        if isinstance(when, date):
            return when
        return self._index(market).advance(legs.fixed[0].start, text.period("", when))

    def _dense(self, market: Market, legs: Legs) -> tuple[list[date], str]:
        index, end = self._index(market), legs.fixed[-1].end
        first, last = legs.fixed[0].start, index.add_business_days(end, -5)
        if self.first_exercise is not None:
            first = max(first, self._from_start(market, legs, self.first_exercise))
        if self.last_exercise is not None:
            last = min(last, self._from_start(market, legs, self.last_exercise))
        if last < first:
            raise InputError(f"first_exercise = {first} is after the last, {last}. Correct one.")
        today = index.adjust(market.valuation_date, "following")
        first = min(max(first, index.add_business_days(today, self._notice_days(market))), last)
        return dense_dates(index, [coupon.start for coupon in legs.fixed], first, last)

    def _exercise_notes(
        self, market: Market, legs: Legs, exercises: Sequence[Exercise]
    ) -> tuple[str, ...]:
        if self.exercise_every == AMERICAN:
            return (self._dense(market, legs)[1],)
        given = [e for e in exercises if self.exercise_dates and e.notice >= market.valuation_date]
        return tuple(
            f"exercise_dates are days of notice, and that of {e.notice} takes effect only on "
            f"{e.start}, {(e.start - e.notice).days} days later. For exercise between coupons, "
            "give a note call_dates, or a swaption exercise_every."
            for e in given
            if (e.start - e.notice).days > LONG_NOTICE
        )[:1]

    def _from_first_exercise(self, market: Market, starts: list[date]) -> list[date]:
        first = self.first_exercise
        if not isinstance(first, date):
            first = self._index(market).advance(starts[0], text.period("", first))
        # It may name a start that a holiday has moved, or that start's notice date.
        for place, (notice, start) in enumerate(self._with_notice(market, starts)):
            if first == notice or abs((first - start).days) <= 4:
                return starts[place:]
        nearest = min(starts, key=lambda start: abs(start - first))
        raise InputError(
            f"first_exercise = {first} is not the start of a period. The nearest is {nearest}."
        )

    @property
    def _notices(self) -> tuple[date, ...]:
        return cast(tuple[date, ...], self.exercise_dates)

    def _frequency(self, market: Market) -> Period:
        raise NotImplementedError


def _read_every(name: str, value: object) -> Period | str:
    daily = isinstance(value, str) and text.tidy(value) in (AMERICAN, "daily", "1d")
    return AMERICAN if daily else text.months(name, value)


def with_fees(pairs: list[tuple[date, date]], fees: object) -> tuple[Exercise, ...]:
    each_fee = each("exercise_fee", fees, len(pairs), "exercise dates")
    return tuple(Exercise(*pair, fee) for pair, fee in zip(pairs, each_fee, strict=True))

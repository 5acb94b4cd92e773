"""The terms that say when a trade can be exercised."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import cast

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Exercise, next_start
from lmmcore.market.flows.legs import Legs
from lmmcore.market.reading import text
from lmmcore.market.reading.text import Period
from lmmcore.market.trades.trade import PeriodicTrade, When, each

_MAX_NOTICE_DAYS = 260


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
        return [(market.index.add_business_days(start, -days), start) for start in starts]

    def _exercises(self, market: Market, legs: Legs) -> list[tuple[date, date]]:
        """Each notice date, with the day from which it takes effect. Past ones too."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class BermudanTerms(NoticeTerms):
    """A right with several dates.

    Args:
        exercise_every: How often an exercise can take effect; by default each fixed period.
        first_exercise: When the first takes effect: a date, or a period from `start`.
        exercise_dates: In place of those two and `notice_days`: the days on which notice is given.
    """

    exercise_every: str | Period | None = None
    first_exercise: When | None = None
    exercise_dates: date | str | Sequence[date | str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("exercise_every", text.months, optional=True)
        self._check("first_exercise", text.day_or_period, optional=True)
        self._check("exercise_dates", text.one_or_many, text.day, optional=True)
        if self.exercise_dates is None:
            return
        if isinstance(self.exercise_dates, date):
            vars(self)["exercise_dates"] = (self.exercise_dates,)
        for name in ("exercise_every", "first_exercise", "notice_days"):
            if getattr(self, name) is not None:
                raise InputError(
                    f"{name} conflicts with exercise_dates, which are the very days on which "
                    "notice is given. Leave one out."
                )
        for before, after in pairwise(self._notices):
            if after <= before:
                raise InputError(
                    f"exercise_dates has {after} after {before}. Sort them, once each."
                )

    def _exercises(self, market: Market, legs: Legs) -> list[tuple[date, date]]:
        if self.exercise_dates is not None:
            return [(notice, next_start(legs, notice)) for notice in self._notices]
        frequency = self._frequency(market)
        every = text.period("", self.exercise_every or frequency).count
        # A schedule as fine as both, so that exercises keep to the fixed leg's dates.
        step = math.gcd(every, frequency.count)
        starts = self._dates(market, Period(step, "M"))[:-1]
        if self.first_exercise is not None:
            starts = self._from_first_exercise(market, starts)
        return self._with_notice(market, starts[:: every // step])

    def _from_first_exercise(self, market: Market, starts: list[date]) -> list[date]:
        first = self.first_exercise
        if not isinstance(first, date):
            first = market.index.advance(starts[0], text.period("", first))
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


def with_fees(pairs: list[tuple[date, date]], fees: object) -> tuple[Exercise, ...]:
    each_fee = each("exercise_fee", fees, len(pairs), "exercise dates")
    return tuple(Exercise(*pair, fee) for pair, fee in zip(pairs, each_fee, strict=True))

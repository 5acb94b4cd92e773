"""Dated swaptions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

from lmmcore.errors import InputError
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal, Right
from lmmcore.market.flows.legs import Legs, par_rate
from lmmcore.market.reading import text
from lmmcore.market.trades.exercises import BermudanTerms, NoticeTerms, with_fees
from lmmcore.market.trades.swaps import SwapTerms
from lmmcore.market.trades.trade import Amounts, When


@dataclass(frozen=True, kw_only=True)
class _Swaption(SwapTerms, NoticeTerms):
    """The right to enter a swap.

    Args:
        exercise_fee: Money that the holder pays on the swap's start: one, or one for each exercise.
    """

    exercise_fee: Amounts = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("exercise_fee", text.one_or_many, text.amount)

    def deal(self, market: Market) -> Deal:
        swap = super().deal(market)
        exercises = with_fees(self._exercises(market, swap.legs), self.exercise_fee)
        notes = tuple(
            f"the exercises on {first.notice} and {second.notice} both enter the swap from "
            f"{first.start}. For a swap that starts at each, use exercise_every."
            for first, second in pairwise(exercises)
            if first.start == second.start
        )
        return replace(swap, right=Right(exercises, enters=True), notes=swap.notes + notes)

    def _forward_rate(self, market: Market) -> float:
        deal = self.deal(market)
        if not (live := deal.live(market)):
            raise InputError('strike = "ATM" has no meaning once the option has expired. Give it.')
        return par_rate(market, deal.legs.starting(live[0].start))


@dataclass(frozen=True, kw_only=True)
class EuropeanSwaption(_Swaption):
    """The right to enter the swap at `expiry`.

    Args:
        expiry: A date, or a period from today. Either it or `start` follows from the other.
    """

    expiry: When | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("expiry", text.day_or_period, optional=True)
        if self.expiry is None and self.start is None:
            raise InputError('expiry or start is needed. Give such as expiry = "1Y".')
        if None not in (self.expiry, self.start, self.notice_days):
            raise InputError("notice_days follows from expiry and start. Leave one of them out.")

    def _expiry(self, market: Market) -> date:
        if isinstance(self.expiry, date):
            return self.expiry
        return market.index.advance(market.valuation_date, text.period("expiry", self.expiry))

    def _start(self, market: Market) -> date:
        if self.start is not None:
            return super()._start(market)
        expiry = market.index.adjust(self._expiry(market), "following")
        return market.index.add_business_days(expiry, self._notice_days(market))

    def _exercises(self, market: Market, legs: Legs) -> list[tuple[date, date]]:
        start = legs.fixed[0].start
        if self.expiry is None:
            return self._with_notice(market, [start])
        if self._expiry(market) > start:
            raise InputError(
                f"expiry = {self._expiry(market)} is after start = {start}. Give an earlier one."
            )
        return [(self._expiry(market), start)]


@dataclass(frozen=True, kw_only=True)
class BermudanSwaption(_Swaption, BermudanTerms):
    """The right to enter the rest of the swap, once."""

"""Dated swaptions."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise
from typing import Any

from lmmcore.errors import InputError
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal, Right
from lmmcore.market.flows.legs import Legs, par_rate
from lmmcore.market.reading import text
from lmmcore.market.trades.exercises import BermudanTerms, NoticeTerms, with_fees
from lmmcore.market.trades.swaps import SwapTerms
from lmmcore.market.trades.trade import Amounts, Rates, When, each, next_imm_date


@dataclass(frozen=True, kw_only=True)
class _Swaption(SwapTerms, NoticeTerms):
    """The right to enter a swap.

    Args:
        exercise_fee: Money that the holder pays on the swap's start: one, or one for each exercise.
        settlement: "physical"; "cash", the swap's value; or "par_yield", the market's formula.
    """

    exercise_fee: Amounts = 0.0
    settlement: str = "physical"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("exercise_fee", text.one_or_many, text.amount)
        self._check("settlement", text.word, ("physical", "cash", "par_yield"))

    def deal(self, market: Market) -> Deal:
        swap = super().deal(market)
        exercises = with_fees(self._exercises(market, swap.legs), self.exercise_fee)
        notes = tuple(
            f"the exercises on {first.notice} and {second.notice} both enter the swap from "
            f"{first.start}. For a swap that starts at each, use exercise_every."
            for first, second in pairwise(exercises)
            if first.start == second.start
        )
        notes += self._exercise_notes(market, swap.legs, exercises)
        right = Right(exercises, enters=True, settlement=self.settlement)
        return replace(swap, right=right, notes=swap.notes + notes)

    def _forward_rate(self, market: Market) -> float:
        deal = self.deal(market)
        if not (live := deal.live(market)):
            raise InputError('strike = "ATM" has no meaning once the option has expired. Give it.')
        return par_rate(market, deal.entered(live[0]))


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
        if self.expiry is None and self.start is None and self.schedule is None:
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
        index = self._index(market)
        expiry = index.adjust(self._expiry(market), "following")
        start = index.add_business_days(expiry, self._notice_days(market))
        return next_imm_date(start) if self.roll == "IMM" else start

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
    """The right to enter the rest of the swap, once.

    Args:
        exercise_strikes: In place of `strike`: that of the whole swap that each exercise enters.
    """

    exercise_strikes: Rates | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("exercise_strikes", text.one_or_many, text.rate, optional=True)
        if self.exercise_strikes is not None and not isinstance(self.strike, float):
            raise InputError("exercise_strikes take the place of strike. Leave that out.")

    def deal(self, market: Market) -> Deal:
        deal = super().deal(market)
        if self.exercise_strikes is None or deal.right is None:
            return deal
        exercises, notes = deal.right.exercises, deal.notes
        strikes = each("exercise_strikes", self.exercise_strikes, len(exercises), "exercise dates")
        if self.strike not in strikes:
            notes += (f"strike = {self.strike:g} is not used: exercise_strikes take its place.",)
        struck = tuple(replace(e, strike=k) for e, k in zip(exercises, strikes, strict=True))
        right = replace(deal.right, exercises=struck)
        return replace(deal, strike=strikes, right=right, notes=notes)


def with_first_strike(terms: dict[str, Any]) -> dict[str, Any]:
    """`strike` is required of every other swaption, and follows from `exercise_strikes`."""
    if terms.get("exercise_strikes") is None or "strike" in terms:
        return terms
    strikes = text.one_or_many("exercise_strikes", terms["exercise_strikes"], text.rate)
    return terms | {"strike": strikes[0] if isinstance(strikes, tuple) else strikes}


_with_strike = BermudanSwaption.__init__


@functools.wraps(_with_strike)
def _with_either(self: BermudanSwaption, **terms: Any) -> None:
    _with_strike(self, **with_first_strike(terms))


BermudanSwaption.__init__ = _with_either  # type: ignore[method-assign]

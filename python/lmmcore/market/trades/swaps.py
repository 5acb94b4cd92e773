"""Dated swaps of a fixed rate against the market's index."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.market.conventions import indices
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal
from lmmcore.market.flows.legs import Coupon, Legs, Observation, leg, par_rate
from lmmcore.market.reading import text
from lmmcore.market.reading.text import Period
from lmmcore.market.trades.trade import MAX_LAG_DAYS, PeriodicTrade, Rates, StruckTrade, each
from lmmcore.products.protocol import side_sign


@dataclass(frozen=True, kw_only=True)
class FloatingTerms(PeriodicTrade):
    """The index against another leg. Conventions left as None are the standard swap's.

    Args:
        side: "payer" or "receiver" of the strike or coupon.
        spread: On the floating rate: one, or one for each floating period.
        floating_frequency: For an overnight index; by default the other leg's.
        lookback_days: For an overnight index: how many business days earlier each rate is read.
        lockout_days: For an overnight index: how many of a period's last days repeat one rate.
        observation_shift: Whether the days' weights look back too.
    """

    side: str
    spread: Rates = 0.0
    floating_frequency: str | Period | None = None
    lookback_days: int = 0
    lockout_days: int = 0
    observation_shift: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("side", text.side)
        self._check("spread", text.one_or_many, text.rate)
        self._check("floating_frequency", text.months, optional=True)
        self._check("lookback_days", checks.integer, 0, MAX_LAG_DAYS)
        self._check("lockout_days", checks.integer, 0, MAX_LAG_DAYS)
        self._check("observation_shift", text.flag)
        if self.observation_shift and not self.lookback_days:
            raise InputError("observation_shift = true shifts by lookback_days. Give those too.")

    def _against_floating(self, market: Market, fixed: tuple[Coupon, ...], often: Period) -> Legs:
        index = market.index
        observation = Observation(self.lookback_days, self.lockout_days, self.observation_shift)
        if not index.overnight and observation != Observation():
            raise InputError(
                f"lookback_days and lockout_days are for overnight rates, and {index.name} is "
                "not one. Leave them out."
            )
        often = indices.floating_frequency(
            index, "floating_frequency", self.floating_frequency, often
        )
        dates, starts = self._dates(market, often), [coupon.start for coupon in fixed]
        floating = leg(index, dates, index.day_count, self._lag(market), observation, self.roll)
        spreads = each("spread", self.spread, len(floating), "floating periods")
        for before, after in pairwise(fixed):
            if before.notional != after.notional and after.start not in dates:
                raise InputError(
                    f"notional changes on {after.start}, inside a floating period. "
                    "Change it only on dates that both legs share."
                )
        floating = tuple(
            replace(c, notional=-fixed[bisect_right(starts, c.start) - 1].notional, rate=spread)
            for c, spread in zip(floating, spreads, strict=True)
        )
        return Legs(fixed, floating)


@dataclass(frozen=True, kw_only=True)
class SwapTerms(FloatingTerms, StruckTrade):
    """The index against a fixed rate.

    Args:
        fixed_frequency: Such as "6M" or "quarterly".
        fixed_day_count: "Act/360", "Act/365", "Act/Act", "30/360" or "30E/360".
    """

    fixed_frequency: str | Period | None = None
    fixed_day_count: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("fixed_frequency", text.months, optional=True)
        self._check("fixed_day_count", indices.day_count, optional=True)

    def deal(self, market: Market) -> Deal:
        often, sign = self._frequency(market), -side_sign(self.side)
        fixed = self._fixed_leg(market, often, self.fixed_day_count, sign, "strike", self.strike)
        notes = self._moved_dates(fixed[0].start, fixed[-1].end)
        legs = self._against_floating(market, fixed, often)
        return Deal(legs=legs, size=self._size, strike=self._rates, notes=notes)

    def _frequency(self, market: Market) -> Period:
        return text.period("", self.fixed_frequency or market.index.fixed_frequency)


@dataclass(frozen=True, kw_only=True)
class Swap(SwapTerms):
    """The index plus `spread` against `strike`. Conventions default to the standard swap's."""

    def _forward_rate(self, market: Market) -> float:
        return par_rate(market, self.deal(market).legs)

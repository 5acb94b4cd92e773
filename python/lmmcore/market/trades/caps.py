"""Dated caps and floors."""

from dataclasses import dataclass, replace
from typing import ClassVar

from lmmcore.market.conventions.indices import YEAR, floating_frequency
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal
from lmmcore.market.flows.legs import Coupon, Legs, Observation, leg, par_rate
from lmmcore.market.reading import text
from lmmcore.market.reading.text import Period
from lmmcore.market.trades.trade import StruckTrade, each


@dataclass(frozen=True, kw_only=True)
class _CapOrFloor(StruckTrade):
    """Options on each period's index.

    Args:
        frequency: Of the periods. A term index's own tenor, or by default "1Y".
    """

    frequency: str | Period | None = None
    _sign: ClassVar[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("frequency", text.months, optional=True)

    def _coupons(self, market: Market) -> list[Coupon]:
        """One for each period, as the buyer has it, with the strike as its rate."""
        index = self._index(market)
        often = floating_frequency(index, "frequency", self.frequency, YEAR)
        dates = self._own_dates(market, often)
        coupons = leg(index, dates, index.day_count, self._lag(market), Observation(), self.roll)
        notionals = each("notional", self.notional, len(coupons), "periods")
        strikes = each("strike", self.strike, len(coupons), "periods")
        return [
            replace(coupon, notional=abs(notional), rate=strike, option=self._sign)
            for coupon, notional, strike in zip(coupons, notionals, strikes, strict=True)
        ]

    def deal(self, market: Market) -> Deal:
        return self._deal(market, Legs((), tuple(self._coupons(market))), self._rates)

    def _forward_rate(self, market: Market) -> float:
        floating = tuple(self._coupons(market))
        fixed = tuple(replace(c, notional=-c.notional, observation=None) for c in floating)
        return par_rate(market, Legs(fixed, floating))


@dataclass(frozen=True, kw_only=True)
class Cap(_CapOrFloor):
    """Pays the index's excess over `strike` for every period, the first included."""

    _sign: ClassVar[float] = 1.0


@dataclass(frozen=True, kw_only=True)
class Floor(_CapOrFloor):
    """Pays the index's shortfall from `strike` for every period, the first included."""

    _sign: ClassVar[float] = -1.0

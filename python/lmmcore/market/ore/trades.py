"""ORE's trades, as legs and a right."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from lmmcore.errors import InputError
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal
from lmmcore.market.flows.legs import Coupon, Legs
from lmmcore.market.flows.structured import Structure
from lmmcore.market.ore.legs import Leg
from lmmcore.market.ore.options import Option
from lmmcore.market.ore.values import Steps
from lmmcore.market.trades.coupons import read_past_coupons
from lmmcore.market.trades.trade import Trade


@dataclass(frozen=True, kw_only=True)
class Imported(Trade):
    """A trade of a file, whatever became of it."""

    notional: float = 1.0
    """The largest; negative if an option is sold."""
    netting_set: str | None = None

    def fits(self, market: Market) -> bool:
        return False


@dataclass(frozen=True, kw_only=True)
class Refused(Imported):
    """It fails when it is priced, so that the others are."""

    reason: str

    def deal(self, market: Market) -> Deal:
        raise InputError(self.reason)


@dataclass(frozen=True, kw_only=True)
class OreTrade(Imported):
    kind: str
    currency: str
    index: str | None
    legs: tuple[Leg, ...]
    written: float
    """The largest of the legs' own notionals, for which `notional` stands."""
    option: Option | None = None
    caps: Steps | None = None
    floors: Steps | None = None
    premiums: tuple[tuple[date, float], ...] = ()
    past_coupons: Mapping[Any, float | str] | tuple[tuple[date, float], ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self._check("past_coupons", read_past_coupons)

    def fits(self, market: Market) -> bool:
        index = market.index
        return index.currency == self.currency and index.answers_to(self.index or index.name)

    def deal(self, market: Market) -> Deal:
        if not self.fits(market):
            raise InputError(
                f"the trade is on {self.index or self.currency}, and its market is for "
                f"{market.index.name}. Give a market of its own index: in a job, [markets.NAME]."
            )
        # The legs of a callable swap are written as we hold them, and not as the buyer does.
        scale = abs(self.notional) / self.written
        scale *= math.copysign(1, self.notional) if self.kind == "CallableSwap" else 1
        signs = [1.0 if self.kind == "CapFloor" else leg.sign for leg in self.legs]
        plain = [x.coupons(market.index, s * scale) for x, s in zip(self.legs, signs, strict=True)]
        market.curve.check_reaches(max(coupons[-1].end for coupons in plain))
        deal = self._strip(plain[0]) if self.kind == "CapFloor" else self._swap(market, plain)
        deal = replace(deal, premiums=self.premiums, notes=self.notes)
        if self.option is None:
            return deal
        ungeared = [coupon for coupons in plain for coupon in coupons]
        right, notes = self.option.right(market, deal.legs, ungeared, self.kind == "Swaption")
        starts = {coupon.start for coupon in deal.legs.fixed}
        if deal.structure and any(e.start not in starts for e in right.exercises):
            raise InputError("a call inside a capped, floored or CMS period is not priced.")
        return replace(deal, right=right, notes=deal.notes + notes)

    def _swap(self, market: Market, plain: list[list[Coupon]]) -> Deal:
        """The first leg is the structured one, if there is one, or else all that is fixed."""
        special = next((leg for leg in self.legs if leg.formula), None)
        first: list[Coupon] = []
        others: list[Coupon] = []
        for leg, coupons in zip(self.legs, plain, strict=True):
            if leg is special:
                first += [replace(c, rate=0.0, observation=None) for c in leg.paid(coupons)]
            else:
                (others if special or leg.index else first).extend(leg.paid(coupons))
        legs = Legs(*(tuple(sorted(x, key=lambda c: c.end)) for x in (first, others)))
        if special and special.formula:
            past = read_past_coupons("past_coupons", self.past_coupons)
            structure = Structure(special.formula, past, (), special.observation(market.index))
            return Deal(legs=legs, size=self.notional, strike=None, structure=structure)
        return Deal(
            legs=legs, size=self.notional, strike=_strike([c.rate for c in first if c.notional])
        )

    def _strip(self, coupons: list[Coupon]) -> Deal:
        """A collar is a cap bought and a floor sold. Strikes are of gearing·index + spread."""
        starts, options, strikes = [coupon.start for coupon in coupons], [], []
        gearings = self.legs[0].gearings.on(starts)
        if min(gearings) <= 0:
            raise InputError("Gearings of 0 or less are not priced in a CapFloor.")
        for kind, steps in ((1.0, self.caps), (-1.0, self.floors)):
            if steps is not None:
                sign, strikes = -1 if kind < 0 and self.caps else 1, steps.on(starts)
                options += [
                    replace(c, notional=sign * c.notional, rate=k - c.rate, option=kind).geared(g)
                    for c, k, g in zip(coupons, strikes, gearings, strict=True)
                ]
        legs = Legs((), tuple(sorted(options, key=lambda coupon: coupon.start)))
        strike = None if self.caps and self.floors else _strike(strikes)
        return Deal(legs=legs, size=self.notional, strike=strike)


def _strike(rates: list[float]) -> float | tuple[float, ...] | None:
    return rates[0] if len(set(rates)) == 1 else tuple(rates) or None

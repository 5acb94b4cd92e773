"""How a deal is valued in one market: from the curve, or as a product on a model's tenor."""

from dataclasses import dataclass
from datetime import date

from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.deal import Deal
from lmmcore.market.flows.legs import Coupon, present_value
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.products.protocol import Product

SAME_DAYS = 7  # holidays move a date this far


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A trade's dates in one market, from which its model is built."""

    strike: float | tuple[float, ...] | None
    dates: tuple[date, ...] = ()
    """The model's tenor must hold these. With none, the trade's `value` is its price."""
    coterminals: tuple[tuple[date, date], ...] = ()
    """The start and end of each swap whose swaption the fit must match most closely."""
    exercise_dates: tuple[date, ...] = ()
    fixing: str = "advance"
    notes: tuple[str, ...] = ()


class Placement:
    """Of a deal with no option in it. Subclasses place the others."""

    def __init__(self, deal: Deal, market: Market) -> None:
        self.deal, self.market = deal, market

    def layout(self) -> Layout:
        notes, last = self.deal.notes, self.deal.legs.fixed[-1].payment
        if last <= self.market.valuation_date:
            notes += (f"the swap made its last payment on {last}, and is worth 0.",)
        return Layout(strike=self.deal.strike, notes=notes)

    def product(self, tenor: DatedTenor) -> Product:
        """The deal in model terms, if its layout has dates."""
        raise NotImplementedError

    def bought_value(self) -> float:
        """The buyer's value from the curve alone, if the layout has no dates."""
        return present_value(self.market, self.deal.legs.coupons)

    def swaps(self) -> list[tuple[Coupon, ...]] | None:
        """The unpaid coupons, or those that each exercise enters. None if they are not linear."""
        today = self.market.valuation_date
        unpaid = tuple(c for c in self.deal.legs.coupons if c.payment > today)
        return [unpaid] if unpaid else []

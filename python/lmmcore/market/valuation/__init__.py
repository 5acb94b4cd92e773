"""Price one dated trade, with its risk."""

from lmmcore.market.valuation.pricer import price
from lmmcore.market.valuation.result import Valuation

__all__ = ["Valuation", "price"]

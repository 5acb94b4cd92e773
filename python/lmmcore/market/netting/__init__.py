"""The exposure and valuation adjustments of netting sets of dated trades."""

from lmmcore.market.netting.profile import Exposure
from lmmcore.market.netting.running import exposure

__all__ = ["Exposure", "exposure"]

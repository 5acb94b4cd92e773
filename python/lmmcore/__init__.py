"""Callable rate trades in the LIBOR market model, by deep BSDE solvers."""

import importlib
from typing import TYPE_CHECKING

from lmmcore.errors import AccuracyWarning, InputError
from lmmcore.methods.bsde.backward import BackwardBSDE
from lmmcore.methods.bsde.forward import ForwardBSDE
from lmmcore.methods.method import Estimate, Method
from lmmcore.methods.monte_carlo import MonteCarlo
from lmmcore.methods.regression.longstaff_schwartz import LongstaffSchwartz
from lmmcore.model.correlation import ExponentialCorrelation, TabulatedCorrelation
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.local_volatility import CEV, LCEV, Displaced, LocalVolatility, Lognormal
from lmmcore.model.paths import Paths
from lmmcore.model.stepping import Simulation
from lmmcore.model.variance import StochasticVariance
from lmmcore.model.volatility import (
    ConstantVolatility,
    FactorLoadings,
    HumpedVolatility,
    PiecewiseVolatility,
    Volatility,
)
from lmmcore.pricing.price import price
from lmmcore.pricing.result import Result
from lmmcore.products.callables import CallableNote, CancellableSwap
from lmmcore.products.coupons import CmsSpreadCoupon, RangeAccrualCoupon, StructuredCoupon
from lmmcore.products.protocol import CashFlows, Product, Schedule
from lmmcore.products.strips import Cap, Floor, Swap
from lmmcore.products.swaptions import BermudanSwaption, EuropeanSwaption
from lmmcore.simulation.simulate import simulate

if TYPE_CHECKING:
    from lmmcore import market as market
    from lmmcore import plot as plot
    from lmmcore.pricing.saving import load
    from lmmcore.risk.books.portfolio import price_portfolio
    from lmmcore.risk.books.totals import Portfolio
    from lmmcore.risk.exposure.netting import exposure
    from lmmcore.risk.exposure.profile import Exposure

__version__: str
__all__ = [
    "CEV",
    "LCEV",
    "AccuracyWarning",
    "BackwardBSDE",
    "BermudanSwaption",
    "CallableNote",
    "CancellableSwap",
    "Cap",
    "CashFlows",
    "CmsSpreadCoupon",
    "ConstantVolatility",
    "Displaced",
    "Estimate",
    "EuropeanSwaption",
    "ExponentialCorrelation",
    "Exposure",
    "FactorLoadings",
    "Floor",
    "ForwardBSDE",
    "HumpedVolatility",
    "InputError",
    "LiborMarketModel",
    "LocalVolatility",
    "Lognormal",
    "LongstaffSchwartz",
    "Method",
    "MonteCarlo",
    "Paths",
    "PiecewiseVolatility",
    "Portfolio",
    "Product",
    "RangeAccrualCoupon",
    "Result",
    "Schedule",
    "Simulation",
    "StochasticVariance",
    "StructuredCoupon",
    "Swap",
    "TabulatedCorrelation",
    "Volatility",
    "exposure",
    "load",
    "price",
    "price_portfolio",
    "simulate",
]

# Imported on first use, to keep `import lmmcore` quick and free of the extras.
_LAZY = {
    "load": "pricing.saving",
    "Exposure": "risk.exposure.profile",
    "Portfolio": "risk.books.totals",
    "exposure": "risk.exposure.netting",
    "price_portfolio": "risk.books.portfolio",
}
_PACKAGES = ("market", "plot")

if not TYPE_CHECKING:  # or type checkers would accept any name

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("lmmcore.version").release()
        if name in _PACKAGES:
            return importlib.import_module(f"lmmcore.{name}")
        if name in _LAZY:
            return getattr(importlib.import_module(f"lmmcore.{_LAZY[name]}"), name)
        raise AttributeError(f"module 'lmmcore' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *_PACKAGES, "__version__"]

"""Price one dated trade, with its risk to the quotes."""

import functools
import warnings
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from lmmcore import checks
from lmmcore.errors import AccuracyWarning, InputError
from lmmcore.frozen import saved_as, to_data
from lmmcore.market.calibration.fit import Fit
from lmmcore.market.calibration.settings import Calibration, HullWhite
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.placement import Layout
from lmmcore.market.reading import text
from lmmcore.market.resolution import Resolved, check_arguments, resolve_layout
from lmmcore.market.risks import quotes as quote_risk
from lmmcore.market.risks.models import other_prices, shift_warning
from lmmcore.market.trades.trade import Trade
from lmmcore.methods.monte_carlo import MonteCarlo
from lmmcore.model.stepping import Simulation
from lmmcore.pricing.price import price as price_product
from lmmcore.pricing.result import Result
from lmmcore.products import protocol
from lmmcore.products.dated import BondPortfolioOption

_SOBOL_PATHS = 2**18


@saved_as("Valuation")
@dataclass(frozen=True, eq=False, kw_only=True)
class Valuation:
    """Money is in the trade's currency; `delta` and `vega` are per basis point of each quote.

    Args:
        strike: With "ATM" as a number.
        price: Today's.
        stderr: Its sampling error.
        interval: Holds the chosen model's price with 95% confidence; None with one bound only.
        delta: By curve quote; None without risk.
        vega: By volatility quote; None without risk.
        exercise_probabilities: By notice date.
        fit: The calibration's errors, or None.
        warnings: Each was also raised as an `AccuracyWarning`.
        model: The choices that the price and its interval rest on; None if the curve is enough.
        model_risk: If asked for, the price under other choices that fit the same coterminals.
        result: The pricer's own, in model terms. None where the curve alone values the trade.
    """

    strike: float | tuple[float, ...] | None
    price: float
    stderr: float
    interval: tuple[float, float] | None
    delta: dict[str, float] | None
    vega: dict[str, float] | None
    exercise_probabilities: dict[date, float]
    fit: Fit | None = None
    warnings: tuple[str, ...] = ()
    model: str | None = None
    model_risk: dict[str, float] | None = None
    result: Result | None = field(default=None, repr=False, metadata={"data": False})

    def to_dict(self) -> dict[str, Any]:
        """As `lmmcore price --json` has each trade."""
        data = to_data(self, typed=False) | {"fit": self.fit and self.fit.to_dict()}
        return {"calibration" if key == "fit" else key: value for key, value in data.items()}


def price(
    trade: Trade,
    market: Market,
    model: Calibration | HullWhite = Calibration(),
    *,
    risk: bool = True,
    model_risk: bool = False,
    seed: int = 0,
    **options: Any,
) -> Valuation:
    """Resolve the trade, fit its model, price it and carry the risk back to the quotes.

    `model_risk` also prices it under other reasonable choices of model. `options` go to
    `lmmcore.price`. The method defaults to `BackwardBSDE` where there is a choice of exercise
    dates, and otherwise to `MonteCarlo` on Sobol points.
    """
    check_arguments(trade, market, model)
    risk, model_risk = text.flag("risk", risk), text.flag("model_risk", model_risk)
    if "greeks" in options:
        raise InputError("greeks follow from risk here. Give risk=True or risk=False.")
    trade = trade.struck(market)
    layout = trade.placed(market).layout()
    if layout.dates:
        valuation = _by_model(
            trade, layout, market, model, risk, model_risk, options | {"seed": seed}
        )
    else:
        valuation = replace(
            _by_curve(trade, layout, market, risk), model_risk={} if model_risk else None
        )
    for note in valuation.warnings:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return valuation


def _by_curve(trade: Trade, layout: Layout, market: Market, risk: bool) -> Valuation:
    value = trade.value(market)
    return Valuation(
        strike=layout.strike,
        price=value,
        stderr=0.0,
        interval=(value, value),
        delta=quote_risk.curve_deltas(trade, market) if risk else None,
        vega={} if risk else None,
        exercise_probabilities=dict.fromkeys(layout.exercise_dates, float(value != 0)),
        warnings=layout.notes,
    )


def _by_model(
    trade: Trade,
    layout: Layout,
    market: Market,
    model: Calibration | HullWhite,
    risk: bool,
    model_risk: bool,
    options: dict[str, Any],
) -> Valuation:
    resolve_with = functools.partial(
        resolve_layout,
        trade.placed(market).product,
        layout,
        market,
        simulation=options.get("simulation"),
    )
    resolved = resolve_with(model)
    greeks = ("delta", "vega") if resolved.fit else ("delta",)
    options = _defaults(resolved, options) | options
    result = price_product(
        resolved.model, resolved.product, greeks=greeks if risk else (), **options
    )
    delta, vega = (
        quote_risk.deltas_and_vegas(trade, market, resolved, result) if risk else (None, None)
    )
    fit, notes = resolved.fit, resolved.warnings
    others: dict[str, float] = {}
    if resolved.calibrated and fit and isinstance(model, Calibration):
        notes += shift_warning(fit, layout, market, model, result)
        if model.check_paths:
            fit, found = resolved.calibrated.checked(model.check_paths, options["seed"])
            notes += found
        if model_risk:
            others, found = other_prices(model, market, resolve_with, result, options)
            notes += found
    elif model_risk:
        notes += ("model_risk compares fitted models, and Hull-White's parameters were given.",)
    chances = checks.plain(result.exercise_probabilities).tolist() if layout.exercise_dates else []
    return Valuation(
        strike=layout.strike,
        price=result.price,
        stderr=result.stderr,
        interval=result.interval,
        delta=delta,
        vega=vega,
        exercise_probabilities=dict(zip(layout.exercise_dates, chances, strict=True)),
        fit=fit,
        warnings=notes,
        model=model.describe(market, bool(layout.caplets)),
        model_risk=others if model_risk else None,
        result=result,
    )


def _defaults(resolved: Resolved, options: dict[str, Any]) -> dict[str, Any]:
    """Where nothing has to be learned, Sobol points are the quickest way to a narrow interval."""
    schedule = protocol.resolve(resolved.product, resolved.model)
    exercises = checks.plain(schedule.exercise_times).size
    european = exercises == 1 and isinstance(resolved.product, BondPortfolioOption)
    if "method" in options or (exercises and not european):
        return {}
    return {"method": MonteCarlo(paths=_SOBOL_PATHS), "simulation": Simulation(sequence="sobol")}

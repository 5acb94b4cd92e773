"""The sections of a job that give its quotes and its model."""

from dataclasses import replace
from typing import Any

from lmmcore import market
from lmmcore.cli.job.sections import Section
from lmmcore.errors import InputError
from lmmcore.market.reading import text

_CURVE_SOURCES: dict[str, Any] = {
    "swaps": market.Curve.from_swaps,
    "zero_rates": market.Curve.from_zero_rates,
    "discount_factors": market.Curve.from_discount_factors,
}
_MODEL_KEYS = ("factors", "shift", "correlation_decay", "long_term_correlation", "correlation")
_CAP_KEYS = {"cap_volatilities": "cap", "caplet_volatilities": "caplet"}
_QUOTE_KEYS = (
    "volatilities",
    "unit",
    "black_shift",
    "smile_spreads",
    *_CAP_KEYS,
    "cap_unit",
    "cap_black_shift",
)
_FIT_KEYS = (
    "smile",
    "variance_mean_reversion",
    "variance_volatility",
    "mean_reversion",
    "form",
    "smoothness",
    "coterminal_weight",
    "check_paths",
)


def read_market(top: Section) -> market.Market:
    with top.located():
        today = text.day("valuation_date", top.values["valuation_date"])
    discounting = None
    if "discount_curve" in top.values:
        discounting = _curve(top.section("discount_curve"), today, None)
    section, calibration = top.section("curve"), top.section("calibration")
    curve = _curve(section, today, discounting, "fixings")
    with calibration.located():
        swaptions, caps = _swaption_quotes(calibration), _cap_quotes(calibration)
        market.Market(curve, swaptions, cap_volatilities=caps)
    with section.located():
        fixings = section.file("fixings") if "fixings" in section.values else None
        return market.Market(curve, swaptions, fixings=fixings, cap_volatilities=caps)


def _swaption_quotes(section: Section) -> market.Volatilities | None:
    values = section.values
    if "volatilities" not in values:
        if "smile_spreads" in values:
            raise InputError("smile_spreads go over a matrix. Give volatilities too.")
        return None
    return market.Volatilities(
        section.file("volatilities"),
        values["unit"],
        shift=text.rate("black_shift", values.get("black_shift", 0)),
        smile_spreads=section.file("smile_spreads") if "smile_spreads" in values else None,
    )


def _cap_quotes(section: Section) -> market.CapVolatilities | None:
    """Their unit and shift are the swaptions', unless they have a unit of their own."""
    keys, values = list(section.pick(*_CAP_KEYS)), section.values
    if len(keys) > 1 or (not keys and section.pick("cap_unit", "cap_black_shift")):
        raise section.error(f"give exactly one of {', '.join(_CAP_KEYS)}.")
    if not keys:
        return None
    shift = values.get(
        "cap_black_shift", 0 if "cap_unit" in values else values.get("black_shift", 0)
    )
    unit, kind = values.get("cap_unit", values["unit"]), _CAP_KEYS[keys[0]]
    return market.CapVolatilities(section.file(keys[0]), unit, kind=kind, shift=shift)


def _curve(
    section: Section, today: object, discounting: market.Curve | None, *more_keys: str
) -> market.Curve:
    section.check_keys(("index", *_CURVE_SOURCES, "unit", "interpolation", *more_keys), ["index"])
    sources = list(section.pick(*_CURVE_SOURCES))
    if len(sources) != 1:
        raise section.error(f"give exactly one of {', '.join(_CURVE_SOURCES)}.")
    if sources == ["discount_factors"] and "unit" in section.values:
        raise section.error("unit has no meaning for discount factors. Remove it.", "unit")
    with section.located():
        curve: market.Curve = _CURVE_SOURCES[sources[0]](
            today,
            section.values["index"],
            section.file(sources[0]),
            discounting=discounting,
            **section.pick("unit", "interpolation"),
        )
    return curve


def read_model(top: Section) -> market.Calibration | market.HullWhite:
    model, calibration = top.section("model"), top.section("calibration")
    model.check_keys((*_MODEL_KEYS, "hull_white"))
    if "hull_white" in model.values:
        if len(model.values) > 1 or "calibration" in top.values:
            advice = "Remove [calibration] and the other keys of [model]."
            raise model.error(
                f"hull_white is used as given, and not fitted. {advice}", "hull_white"
            )
        return model.section("hull_white").build(market.HullWhite)
    required = ["unit"] if calibration.pick(*_CAP_KEYS) else ["volatilities", "unit"]
    calibration.check_keys(
        (*_QUOTE_KEYS, *_FIT_KEYS), required if "calibration" in top.values else ()
    )
    with model.located():
        values: dict[str, Any] = {key: model.file(key) for key in model.pick("correlation")}
        settings = market.Calibration(**model.values | values)
    with calibration.located():
        return replace(settings, **calibration.pick(*_FIT_KEYS))

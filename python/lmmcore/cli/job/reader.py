"""What a job file means. docs/jobs.md lists its keys."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lmmcore import checks, market
from lmmcore.cli.job.sections import Section, read_job_file
from lmmcore.errors import InputError
from lmmcore.market.book import Task
from lmmcore.market.netting import checked_settings
from lmmcore.market.reading import text
from lmmcore.market.trades.trade import Trade
from lmmcore.methods.bsde.backward import BackwardBSDE
from lmmcore.methods.bsde.forward import ForwardBSDE
from lmmcore.methods.method import Method
from lmmcore.methods.monte_carlo import MonteCarlo
from lmmcore.methods.regression.longstaff_schwartz import LongstaffSchwartz
from lmmcore.model.stepping import Simulation
from lmmcore.risk.books.workers import trade_seed
from lmmcore.risk.exposure.netting import learns_values

MAX_TRADES = 10_000
# A type's keys are its class's fields.
TRADE_TYPES: dict[str, type[Trade]] = {
    "european_swaption": market.EuropeanSwaption,
    "bermudan_swaption": market.BermudanSwaption,
    "swap": market.Swap,
    "cap": market.Cap,
    "floor": market.Floor,
    "callable_note": market.CallableNote,
    "cancellable_swap": market.CancellableSwap,
}
METHODS: dict[str, type[Method]] = {
    "backward_bsde": BackwardBSDE,
    "forward_bsde": ForwardBSDE,
    "longstaff_schwartz": LongstaffSchwartz,
    "monte_carlo": MonteCarlo,
}
_SECTIONS = (
    "curve", "discount_curve", "model", "calibration", "method", "simulation", "pricing", "trades",
    "exposure",
)  # fmt: skip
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


@dataclass(frozen=True, eq=False)
class Job:
    path: Path
    market: market.Market
    tasks: dict[str, Task]
    """The trades', by id."""
    exposure: Task | None


def read_job(path: Path) -> Job:
    """Check the whole job and its quote files, so that no slip is found after a long run."""
    top = read_job_file(path)
    top.check_keys(("valuation_date", *_SECTIONS), required=("valuation_date", "curve"))
    sections = top.sections("trades")
    if len(sections) > MAX_TRADES:
        raise top.error(
            f"{len(sections):,} trades are over the limit of {MAX_TRADES:,}. Split the job."
        )
    model, snapshot = _model(top), _market(top)
    seed, options = _options(top)
    has_model = snapshot.volatilities is not None or isinstance(model, market.HullWhite)
    tasks: dict[str, Task] = {}
    trades: dict[str, Trade] = {}
    for section in sections:
        name = _trade_id(section)
        if name in tasks:
            raise section.error(f"id = {name!r} is used twice. Give each trade its own.", "id")
        section = replace(section, name=f"trade {name!r}")
        own = {"method": _method(section)} if "method" in section.values else {}
        trade = read_trade(section)
        has_caps = snapshot.cap_volatilities and isinstance(trade, market.Cap | market.Floor)
        if not (has_model or has_caps or isinstance(trade, market.Swap)):
            raise section.error("an option needs [calibration], or hull_white in [model].")
        tasks[name] = Task(
            market.price, trade, snapshot, model, options | own | {"seed": trade_seed(seed, name)}
        )
        trades[name] = trade
    netting = None
    if "exposure" in top.values:
        section = top.section("exposure")
        if not has_model:
            raise section.error("exposure needs [calibration], or hull_white in [model].")
        netting = _exposure(section, trades, snapshot, model, options | {"seed": seed})
    return Job(path, snapshot, tasks, netting)


def read_trade(section: Section) -> Trade:
    if "type" not in section.values:
        raise section.error(f"type is missing. Give one of {', '.join(TRADE_TYPES)}.")
    with section.located():
        kind = TRADE_TYPES[text.word("type", section.values["type"], TRADE_TYPES)]
    return section.build(kind, besides=("id", "type", "method"))


def _trade_id(section: Section) -> str:
    name = section.values.get("id")
    if type(name) not in (str, int) or not 0 < len(str(name).strip()) <= 200:
        raise section.error('id is missing or unusable. Give 1 to 200 characters: id = "A1".', "id")
    return str(name)


def _market(top: Section) -> market.Market:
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


def _model(top: Section) -> market.Calibration | market.HullWhite:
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


def _options(top: Section) -> tuple[int, dict[str, Any]]:
    """The job's seed, and the keywords of `market.price`."""
    pricing = top.section("pricing")
    pricing.check_keys(("seed", "risk", "model_risk", "tolerance", "time_limit", "device"))
    options = pricing.pick("risk", "model_risk", "tolerance", "time_limit", "device")
    with pricing.located():
        seed = checks.integer("seed", pricing.values.get("seed", 0), 0, 2**63 - 1)
        for key in pricing.pick("risk", "model_risk"):
            text.flag(key, options[key])
        for key in pricing.pick("tolerance", "time_limit"):
            checks.positive(key, options[key])
        if "device" in options:
            options["device"] = text.word("device", options["device"], ("cpu", "cuda", "auto"))
    if "simulation" in top.values:
        options["simulation"] = top.section("simulation").build(Simulation)
    if "method" in top.values:
        options["method"] = _method(top)
    return seed, options


def _method(parent: Section) -> object:
    """From a table with a `name` and settings, or from the name alone."""
    if isinstance(name := parent.values["method"], str):
        parent = replace(parent, values={"method": {"name": name}})
    section = parent.section("method")
    with section.located():
        if "name" not in section.values:
            raise InputError(f"name is missing. Give one of {', '.join(METHODS)}.")
        kind = METHODS[text.word("name", section.values["name"], METHODS)]
    return section.build(kind, besides=("name",))


def _exposure(
    section: Section,
    trades: dict[str, Trade],
    snapshot: market.Market,
    model: market.Calibration | market.HullWhite,
    pricing: dict[str, Any],
) -> Task:
    credit = ("hazard_rate", "recovery")
    keys = ("every", "quantile", *credit, "paths")
    section.check_keys(("trades", *keys), credit if section.pick(*credit) else ())
    shared = {"seed", "simulation", "device"} | (
        {"method"} if learns_values(pricing.get("method")) else set()
    )
    with section.located():
        trades = _netting_set(trades, section.values.get("trades"))
        checked_settings(trades, snapshot, **section.pick(*keys))
    options = section.pick(*keys) | {key: pricing[key] for key in pricing if key in shared}
    return Task(market.exposure, trades, snapshot, model, options)


def _netting_set(trades: dict[str, Trade], names: object) -> dict[str, Trade]:
    if names is not None:
        if not isinstance(names, list) or not names:
            raise InputError(f'trades = {checks.show(names)} is not a list of ids. Give ["A1"].')
        for name in names:
            if str(name) not in trades:
                raise InputError(f"trades names {name!r}, which is no trade's id. Correct it.")
        trades = {str(name): trades[str(name)] for name in names}
    return trades

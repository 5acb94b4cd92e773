"""The sections of a job that say how to price, and what else to compute."""

from dataclasses import replace
from typing import Any

from lmmcore import checks
from lmmcore.cli.job.sections import Section
from lmmcore.errors import InputError
from lmmcore.market.reading import text
from lmmcore.methods.bsde.backward import BackwardBSDE
from lmmcore.methods.bsde.forward import ForwardBSDE
from lmmcore.methods.method import Method
from lmmcore.methods.monte_carlo import MonteCarlo
from lmmcore.methods.regression.longstaff_schwartz import LongstaffSchwartz
from lmmcore.model.stepping import Simulation
from lmmcore.risk.books.workers import trade_seed

METHODS: dict[str, type[Method]] = {
    "backward_bsde": BackwardBSDE,
    "forward_bsde": ForwardBSDE,
    "longstaff_schwartz": LongstaffSchwartz,
    "monte_carlo": MonteCarlo,
}
TRADE_KEYS = ("method",)
"""Those of a trade that say how to price it."""


def read_options(top: Section) -> tuple[int, dict[str, Any]]:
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


def trade_options(trade: Section) -> dict[str, Any]:
    return {"method": _method(trade)} if "method" in trade.values else {}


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


def seed_for(seed: int, name: str) -> int:
    return trade_seed(seed, name)

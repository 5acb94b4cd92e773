"""What a job file means. docs/jobs.md lists its keys."""

from dataclasses import dataclass, replace
from pathlib import Path

from lmmcore import market
from lmmcore.cli.job.exposure import NETTING_KEYS, read_exposure
from lmmcore.cli.job.markets import read_market, read_model
from lmmcore.cli.job.pricing import TRADE_KEYS, read_options, seed_for, trade_options
from lmmcore.cli.job.sections import Section, read_job_file
from lmmcore.market.book import Task
from lmmcore.market.data.snapshot import Market
from lmmcore.market.reading import text
from lmmcore.market.trades.trade import Trade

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
_SECTIONS = (
    "curve", "discount_curve", "model", "calibration", "method", "simulation", "pricing", "trades",
    "exposure", "scenarios",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Job:
    path: Path
    market: Market
    tasks: dict[str, Task]
    """The trades', by id."""
    exposure: Task | None

    @property
    def markets(self) -> dict[str, Market]:
        """By name; the one of a job without `[markets]` has none."""
        return {"": self.market}


def read_job(path: Path) -> Job:
    """Check the whole job and its quote files, so that no slip is found after a long run."""
    top = read_job_file(path)
    top.check_keys(("valuation_date", *_SECTIONS), required=("valuation_date", "curve"))
    sections = top.sections("trades")
    if len(sections) > MAX_TRADES:
        raise top.error(
            f"{len(sections):,} trades are over the limit of {MAX_TRADES:,}. Split the job."
        )
    model, snapshot = read_model(top), read_market(top)
    seed, options = read_options(top)
    has_model = snapshot.volatilities is not None or isinstance(model, market.HullWhite)
    tasks: dict[str, Task] = {}
    by_id: dict[str, Section] = {}
    for section in sections:
        name = _trade_id(section)
        if name in tasks:
            raise section.error(f"id = {name!r} is used twice. Give each trade its own.", "id")
        section = replace(section, name=f"trade {name!r}")
        own = trade_options(section)
        trade = read_trade(section)
        has_caps = snapshot.cap_volatilities and isinstance(trade, market.Cap | market.Floor)
        if not (has_model or has_caps or isinstance(trade, market.Swap)):
            raise section.error("an option needs [calibration], or hull_white in [model].")
        tasks[name] = Task(
            market.price, trade, snapshot, model, options | own | {"seed": seed_for(seed, name)}
        )
        by_id[name] = section
    netting = None
    if "exposure" in top.values:
        section = top.section("exposure")
        if not has_model:
            raise section.error("exposure needs [calibration], or hull_white in [model].")
        netting = read_exposure(section, tasks, by_id, options | {"seed": seed})
    return Job(path, snapshot, tasks, netting)


def read_trade(section: Section) -> Trade:
    if "type" not in section.values:
        raise section.error(f"type is missing. Give one of {', '.join(TRADE_TYPES)}.")
    with section.located():
        kind = TRADE_TYPES[text.word("type", section.values["type"], TRADE_TYPES)]
    return section.build(kind, besides=("id", "type", *TRADE_KEYS, *NETTING_KEYS))


def _trade_id(section: Section) -> str:
    name = section.values.get("id")
    if type(name) not in (str, int) or not 0 < len(str(name).strip()) <= 200:
        raise section.error('id is missing or unusable. Give 1 to 200 characters: id = "A1".', "id")
    return str(name)

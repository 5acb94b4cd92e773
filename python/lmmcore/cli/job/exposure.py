"""A job's `[exposure]` section."""

from typing import Any

from lmmcore import checks, market
from lmmcore.cli.job.sections import Section
from lmmcore.errors import InputError
from lmmcore.market.book import Task
from lmmcore.market.netting import checked_settings
from lmmcore.market.trades.trade import Trade
from lmmcore.risk.exposure.netting import learns_values

NETTING_KEYS: tuple[str, ...] = ()
"""Those of a trade that exposure reads."""


def read_exposure(
    section: Section, tasks: dict[str, Task], sections: dict[str, Section], pricing: dict[str, Any]
) -> Task:
    """`tasks` and `sections` are the trades', by id."""
    trades = {name: task.subject for name, task in tasks.items() if isinstance(task.subject, Trade)}
    first = next(iter(tasks.values()))
    snapshot, model = first.market, first.model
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

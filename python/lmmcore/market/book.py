"""Price many dated trades, anywhere, and lose none to another's fault."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from warnings import warn

import numpy as np

from lmmcore import checks
from lmmcore.errors import AccuracyWarning, InputError, naming
from lmmcore.files import FileName
from lmmcore.frozen import digest, from_data, to_data
from lmmcore.market.calibration.settings import Calibration, HullWhite
from lmmcore.market.data.snapshot import Market
from lmmcore.market.data.volatilities import quote_order
from lmmcore.market.netting import Exposure
from lmmcore.market.resolution import check_arguments
from lmmcore.market.trades.trade import Trade
from lmmcore.market.valuation import Valuation, price
from lmmcore.methods.method import History, Method
from lmmcore.pricing.archive import Record
from lmmcore.risk.books.book import Book
from lmmcore.risk.books.portfolio import check_names
from lmmcore.risk.books.workers import Done, collecting_warnings, trade_seed
from lmmcore.simulation.simulate import MAX_SEED


@dataclass(frozen=True, eq=False, kw_only=True)
class Portfolio:
    """Dated trades' results, by id.

    Args:
        valuations: Each without its `result`.
        failures: Why each of the other trades has none.
        histories: Each valuation's "iteration", "loss" and "price" in training.
        resumed: The ids that were read from the checkpoint.
    """

    valuations: dict[str, Valuation]
    failures: dict[str, str]
    histories: dict[str, History] = field(repr=False)
    resumed: tuple[str, ...]

    @classmethod
    def of(cls, done: Mapping[str, Done[Any]], resumed: Iterable[str]) -> Portfolio:
        priced = {name: each.value for name, each in done.items() if each.value}
        return cls(
            valuations={name: found for name, (found, _) in priced.items()},
            failures={name: str(each.error) for name, each in done.items() if not each.value},
            histories={name: history for name, (_, history) in priced.items()},
            resumed=tuple(name for name in resumed if name in done),
        )

    @property
    def total(self) -> Valuation:
        """Of the valuations. Seeds differ, so errors add in squares. Failures are a warning."""
        priced, failed = self.valuations.values(), checks.show([*self.failures])
        vega = _summed(found.vega for found in priced)
        # A trade without one of the choices keeps its own price under it.
        labels = dict.fromkeys(label for found in priced for label in found.model_risk or ())
        others = {
            x: math.fsum((y.model_risk or {}).get(x, y.price) for y in priced) for x in labels
        }
        return Valuation(
            strike=None,
            price=math.fsum(found.price for found in priced),
            stderr=math.hypot(*(found.stderr for found in priced)),
            interval=None,
            delta=_summed(found.delta for found in priced),
            vega={quote: vega[quote] for quote in sorted(vega, key=quote_order)},
            exercise_probabilities={},
            model_risk=others or None,
            warnings=(f"it leaves out the trades that failed: {failed}.",) if self.failures else (),
        )


def price_portfolio(
    trades: Mapping[str, Trade],
    market: Market,
    model: Calibration | HullWhite = Calibration(),
    *,
    method: Method | Mapping[str, Method] | None = None,
    seed: int = 0,
    executor: object = None,
    checkpoint: FileName | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Portfolio:
    """Price each of `{id: trade}` as a job does. `options` go to `price`.

    `method` is one for all, or `{id: method}` for some. `seed`, `executor`, `checkpoint` and
    `progress` are as in `lmmcore.price_portfolio`.
    """
    check_names(trades)
    methods = method if isinstance(method, Mapping) else dict.fromkeys(trades, method)
    if unknown := [name for name in methods if name not in trades]:
        raise InputError(f"method names {checks.show(unknown)}, which no trade has. Correct it.")
    for key in options:
        checks.choice("keyword", key, _OPTIONS)
    seed, tasks = checks.integer("seed", seed, 0, MAX_SEED), {}
    for name, trade in trades.items():
        with naming(name):
            check_arguments(trade, market, model)
        own = {"seed": trade_seed(seed, name)} | ({"method": x} if (x := methods.get(name)) else {})
        tasks[name] = Task(price, trade, market, model, options | own)
    book = open_book(tasks, checkpoint, executor, False)
    done = book.run(executor, progress)
    for name, each in done.items():
        for note in each.warnings:
            warn(f"{name}: {note}", AccuracyWarning, stacklevel=2)
    return Portfolio.of(done, book.resumed)


_OPTIONS = ("risk", "model_risk", "simulation", "tolerance", "time_limit", "device", "dtype")


@dataclass(frozen=True, eq=False)
class Task:
    """One call of `price` or of `exposure`. It restores what that gives, and a history."""

    function: Callable[..., Valuation | Exposure]
    subject: Trade | Mapping[str, Trade]
    market: Market
    model: Calibration | HullWhite
    options: dict[str, Any]

    def run(self) -> Record:
        with collecting_warnings() as notes:
            found = self.function(self.subject, self.market, self.model, **self.options)
        found = replace(found, warnings=tuple(dict.fromkeys([*found.warnings, *notes])))
        for note in found.warnings:
            warn(note, AccuracyWarning, stacklevel=1)
        whole = found.result.history if isinstance(found, Valuation) and found.result else {}
        # The deltas by iteration are large, and no report shows them.
        history = {name: np.array(x) for name, x in whole.items() if name != "delta"}
        return Record({"found": to_data(found)}, history)

    def describe(self) -> dict[str, Any]:
        places = {"device": None, "progress": None, "dtype": str(self.options.get("dtype"))}
        inputs = self.subject, _market_digest(self.market), self.model, self.options | places
        return {"settings": digest(inputs)}

    def restore(self, record: Record) -> tuple[Any, History]:
        return from_data(record.data["found"]), record.arrays


def open_book(
    tasks: Mapping[str, Task], checkpoint: FileName | None, executor: object, own_bars: bool
) -> Book[tuple[Any, History]]:
    """Workers use a GPU if they have one."""
    defaults = {
        "device": None if executor is None else "auto",
        "progress": None if own_bars else False,
    }
    return Book(
        {name: replace(x, options=defaults | x.options) for name, x in tasks.items()}, checkpoint
    )


_market_digest = functools.lru_cache(maxsize=1)(digest)  # large, and the same for a whole book


def _summed(risks: Iterable[dict[str, float] | None]) -> dict[str, float]:
    total: dict[str, float] = {}
    for risk in risks:
        for quote, value in (risk or {}).items():
            total[quote] = total.get(quote, 0.0) + value
    return total

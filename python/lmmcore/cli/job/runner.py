"""Run a job, and tell the user of each warning and failure as it comes."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lmmcore.checks import printable
from lmmcore.cli.job.reader import Job
from lmmcore.market import Exposure, Portfolio
from lmmcore.market.book import open_book
from lmmcore.risk.books.workers import Done

_EXPOSURE = ""  # no trade's id, as those are never blank


@dataclass(frozen=True, eq=False)
class Results:
    job: Job
    trades: Portfolio
    exposure: Exposure | None
    exposure_error: str | None

    def to_dict(self) -> dict[str, Any]:
        found = {name: each.to_dict() for name, each in self.trades.valuations.items()}
        found |= {name: {"error": error} for name, error in self.trades.failures.items()}
        data: dict[str, Any] = {
            "valuation_date": self.job.market.valuation_date.isoformat(),
            "trades": [{"id": name} | found[name] for name in self.job.tasks],
        }
        netted = self.exposure.to_dict() if self.exposure else {"error": self.exposure_error}
        return data | ({"exposure": netted} if self.job.exposure else {})


def run_job(job: Job, executor: object, checkpoint: Path | None) -> Results:
    # Exposure goes first, as it is usually the longest.
    tasks = ({_EXPOSURE: job.exposure} if job.exposure else {}) | job.tasks
    alone = executor is None and len(tasks) == 1
    book = open_book(tasks, checkpoint, executor, own_bars=alone)
    for name, kept in book.done.items():
        _report(name, kept)
    if book.resumed:
        _say(f"{len(book.resumed)} of {len(tasks)} results come from the checkpoint.")
    done = book.run(executor, False if alone else None, _report)
    netted, exposure = done.pop(_EXPOSURE, Done()), None
    trades = Portfolio.of(done, book.resumed)
    if netted.value:
        found, prices = netted.value[0], {k: x.price for k, x in trades.valuations.items()}
        exposure = found.checked_against(prices)
        _report(_EXPOSURE, Done(warnings=exposure.warnings[len(found.warnings) :]))
    return Results(job, trades, exposure, netted.error)


def _report(name: str, done: Done[Any]) -> None:
    for note in [done.error] if done.error else [f"warning: {note}" for note in done.warnings]:
        _say(f"{name or '[exposure]'}: {note}")


def _say(message: str) -> None:
    from tqdm import tqdm  # which keeps a progress bar below the message

    tqdm.write(printable(f"lmmcore: {message}"), file=sys.stderr)

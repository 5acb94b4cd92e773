"""A job's results as rows of text, for the terminal and the report."""

from collections.abc import Mapping

from lmmcore.checks import printable
from lmmcore.cli.job.reader import Job
from lmmcore.cli.job.runner import Results
from lmmcore.cli.output import exposure
from lmmcore.display import aligned, money
from lmmcore.market import Valuation
from lmmcore.market.valuation import tables

HEADER = (
    "trade",
    "strike",
    "price",
    "stderr",
    "model's 95% interval",
    "delta/bp",
    "vega/bp",
    "fit, bp",
)


def title(job: Job) -> str:
    markets = job.markets.values()
    names = ", ".join(dict.fromkeys(x.index.name for x in markets))
    currencies = ", ".join(dict.fromkeys(x.index.standard.currency().code() for x in markets))
    return f"{names} on {job.market.valuation_date}, in {currencies}"


def summary_row(name: str, found: Valuation | None) -> list[str]:
    if found is None:
        return [name, "", "failed"] + [""] * (len(HEADER) - 3)
    size = tables.shown_price(found)
    return [
        name,
        _strike(found),
        money(found.price, size),
        money(found.stderr, size),
        " to ".join(money(end, size) for end in found.interval or ()),
        *(_total(risk or {}) for risk in (found.delta, found.vega)),
        f"{found.fit.rms_bp:.2f}" if found.fit else "",
    ]


def rows_with_total(results: Results) -> list[tuple[str, Valuation | None]]:
    """Each trade in the job's order, with None if it failed; and after several, their sums."""
    book = results.trades
    rows = [(name, book.valuations.get(name)) for name in results.job.tasks]
    if len(book.valuations) > 1:
        less = f", less {len(book.failures)} failed" if book.failures else ""
        for currency, total in book.totals.items():
            rows.append((f"total{f' in {currency}' * (len(book.totals) > 1)}{less}", total))
    return rows


def extras_text(found: Valuation) -> str:
    return "; ".join(" ".join(pair) for pair in tables.shown(tables.extras(found)))


def terminal_text(results: Results) -> str:
    trades = rows_with_total(results)
    table = [list(HEADER), *(summary_row(*trade) for trade in trades)]
    if len(results.trades.totals) > 1:
        for row, name in zip(
            table, ["currency", *(x.currency if x else "" for _, x in trades)], strict=True
        ):
            row.insert(1, name or "")
    lines = [printable(title(results.job)), "", *aligned(table)]
    for name, found in trades:
        if found is None:
            continue
        details = [f"  Model: {tables.model_text(found)}"] if found.model else []
        details += [f"  {extras}"] if (extras := extras_text(found)) else []
        for group in tables.brief(found):
            details += [""] * bool(details) + _side_by_side([aligned(x.cells()) for x in group])
        lines += ["", printable(name), *details] if details else []
    if results.exposure:
        lines += ["", *exposure.terminal_lines(results.exposure)]
    return "\n".join(lines)


def _strike(found: Valuation) -> str:
    if isinstance(found.strike, tuple):
        return f"{found.strike[0]:.4%} to {found.strike[-1]:.4%}"
    return "" if found.strike is None else f"{found.strike:.4%}"


def _total(risk: Mapping[str, float]) -> str:
    total = sum(risk.values())
    return money(total, max(abs(total), _largest(risk))) if risk else ""


def _largest(risk: Mapping[str, float]) -> float:
    return max(map(abs, risk.values()), default=0.0)


def _side_by_side(blocks: list[list[str]]) -> list[str]:
    height = max(map(len, blocks))
    padded = [block + [" " * len(block[0])] * (height - len(block)) for block in blocks]
    return [("  " + "      ".join(parts)).rstrip() for parts in zip(*padded, strict=True)]

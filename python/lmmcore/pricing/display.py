"""A result as text for a terminal, and as HTML for a notebook."""

import html
import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from lmmcore.pricing.result import Result

Table = list[list[str]]
_MOST_ROWS = 40


def as_text(result: "Result") -> str:
    lines = [_title(result), *(f"  {name:<14}{value}" for name, value in _headlines(result))]
    for table in _tables(result):
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines += ["", *("  " + "  ".join(map(str.rjust, row, widths)) for row in table)]
    return "\n".join(lines)


def as_html(result: "Result") -> str:
    def row(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

    tables = ["".join(row(list(line), "td") for line in _headlines(result))]
    tables += [row(t[0], "th") + "".join(row(r, "td") for r in t[1:]) for t in _tables(result)]
    body = "".join(f"<table>{table}</table>" for table in tables)
    style = "display:flex;flex-wrap:wrap;gap:0 2em;align-items:flex-start"
    return f'<p><b>{html.escape(_title(result))}</b></p><div style="{style}">{body}</div>'


def _title(result: "Result") -> str:
    return f"{type(result.product).__name__} by {type(result.method).__name__}"


def _decimals(size: float, digits: int) -> int:
    """Enough to show that many significant digits of `size`."""
    return min(max(digits - 1 - math.floor(math.log10(size)), 0), 14) if size > 0 else 4


def _headlines(result: "Result") -> list[tuple[str, str]]:
    decimals = _decimals(max(result.stderr, 1e-7 * abs(result.price)), 2)

    def money(value: float) -> str:
        return f"{value:,.{decimals}f}"

    lines = [("price", f"{money(result.price)} (standard error {money(result.stderr)})")]
    if result.step_error is not None:
        error, noise = map(money, result.step_error)
        lines.append(("step error", f"{error} (standard error {noise})"))
    if result.variance_delta is not None:
        to_reversion, to_volatility = map(money, result.variance_delta.values())
        lines.append(("to kappa, eta", f"{to_reversion}, {to_volatility}"))
    if result.interval is None:
        bound = "an upper" if result.lower is None else "a lower"
        return [*lines, ("95% interval", f"none: the price is {bound} bound")]
    low, high = result.interval
    share = f" ({(high - low) / abs(result.price):.2%} of the price)" if low * high > 0 else ""
    return [*lines, ("95% interval", f"{money(low)} to {money(high)}{share}, in this model")]


def _tables(result: "Result") -> list[Table]:
    tables, tenor = [], result.model.tenor
    columns = {
        "delta": result.delta,
        "std. error": result.delta_stderr,
        "network delta": None if result.delta is None else result.network_delta,
        "gamma": result.gamma,
        "vega": None if result.vega is None else result.vega.sum(0),
    }
    shown = {name: values for name, values in columns.items() if values is not None}
    if shown:
        cells = [[f"L_{i}" for i in range(len(tenor) - 1)], [f"{t:.3f}" for t in tenor[:-1]]]
        for name, values in shown.items():
            sized_by = shown["delta"] if name == "std. error" else values
            decimals = _decimals(float(np.abs(sized_by).max()), 5)
            cells.append([f"{value:z,.{decimals}f}" for value in values])
        tables.append([["rate", "start", *shown], *map(list, zip(*cells, strict=True))])
    if len(result.exercise_times):
        pairs = zip(result.exercise_times, result.exercise_probabilities, strict=True)
        tables.append([["exercise", "probability"], *([f"{t:.3f}", f"{p:.2%}"] for t, p in pairs)])
    return [_shortened(table) for table in tables]


def _shortened(table: Table) -> Table:
    if len(table) <= _MOST_ROWS + 1:
        return table
    half = _MOST_ROWS // 2
    return [*table[: half + 1], ["..."] * len(table[0]), *table[-half:]]

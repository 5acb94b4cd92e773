"""A result as text for a terminal, and as HTML for a notebook."""

import math
from typing import TYPE_CHECKING

import numpy as np

from lmmcore.display import Column, Table, page_html, page_text

if TYPE_CHECKING:
    from lmmcore.pricing.result import Result


def as_text(result: "Result") -> str:
    return page_text(_title(result), _headlines(result), _tables(result))


def as_html(result: "Result") -> str:
    return page_html(_title(result), _headlines(result), _tables(result))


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


def by_rate(result: "Result") -> Table:
    starts, delta = result.model.tenor[:-1], result.delta
    columns = [
        Column("rate", [f"L_{i}" for i in range(len(starts))]),
        Column("start", starts.tolist(), "{:.3f}".format),
    ]
    for name, values, like in (
        ("delta", delta, None),
        ("std. error", result.delta_stderr, delta),
        ("network delta", None if delta is None else result.network_delta, delta),
        ("its error", None if delta is None else result.network_delta_stderr, delta),
        ("gamma", result.gamma, None),
        ("vega", None if result.vega is None else result.vega.sum(0), None),
    ):
        if values is not None:
            columns.append(
                Column.amounts(name, values.tolist(), None if like is None else like.tolist())
            )
    return Table(columns)


def _tables(result: "Result") -> list[Table]:
    greeks = by_rate(result)
    times = Column("exercise", result.exercise_times.tolist(), "{:.3f}".format)
    chances = Column(
        "probability", np.ravel(result.exercise_probabilities).tolist(), "{:.2%}".format
    )
    return [greeks] * (len(greeks.columns) > 2) + [Table([times, chances])] * bool(times.values)

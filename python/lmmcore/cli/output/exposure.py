"""Exposure for the terminal and the report."""

from collections.abc import Iterator

import numpy as np

from lmmcore.cli.output import page
from lmmcore.cli.output.page import Html
from lmmcore.display import aligned, money
from lmmcore.market import Exposure


def terminal_lines(found: Exposure) -> list[str]:
    return [_text(found), *aligned(_table(found))]


def report_parts(found: Exposure | None, error: str | None) -> Iterator[Html]:
    from lmmcore.plot.profile import draw  # the terminal needs no matplotlib

    yield page.heading("Exposure")
    if found is None:
        yield page.warning(f"Failed: {error}")
        return
    yield page.paragraph(_text(found))
    yield from map(page.warning, found.warnings)
    years = [(day - found.dates[0]).days / 365 for day in found.dates]
    curves = found.expected_positive, found.expected_negative, found.quantile
    drawing = draw(years, *curves, found.quantile_level)
    yield page.figure(drawing, "Just after each date's payments. An exercised option is its swap.")
    header, *rows = _table(found)
    yield page.folded("By date", page.table(header, rows))
    yield page.folded("Netting set", page.paragraph(", ".join(found.trades)))


def _table(found: Exposure) -> list[list[str]]:
    """With its header."""
    columns = [
        found.expected_positive,
        found.expected_positive_stderr,
        found.expected_negative,
        found.quantile,
    ]
    largest, level = float(np.abs(columns).max()), f"{100 * found.quantile_level:g}% quantile"
    return [["date", "expected positive", "stderr", "expected negative", level]] + [
        [str(day), *(money(value, largest) for value in row)]
        for day, *row in zip(found.dates, *columns, strict=True)
    ]


def _text(found: Exposure) -> str:
    cva, count = found.cva, len(found.trades)
    return (
        f"Exposure of {count} trade{'s' * (count > 1)}, netted. The expected exposures are "
        "discounted, and the quantile is not."
        + ("" if cva is None else f" CVA: {money(cva, cva)}.")
    )

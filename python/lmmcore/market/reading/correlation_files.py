"""Read a correlation matrix whose rows and columns are times to fixing."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.market.reading import text
from lmmcore.market.reading.columns import cell_number
from lmmcore.market.reading.quote_files import cell_period, check_width, is_remark
from lmmcore.market.reading.tables import Row, frame_rows, read_table
from lmmcore.market.reading.text import Period
from lmmcore.model.correlation import TabulatedCorrelation


def read_correlation(given: Any) -> TabulatedCorrelation:
    """From a file, a DataFrame, or such as {"1Y": [1, 0.8], "10Y": [0.8, 1]}."""
    if isinstance(given, TabulatedCorrelation):
        return given
    if isinstance(given, str | os.PathLike):
        rows = _from_rows(read_table(given, legacy=True))
    elif hasattr(given, "columns"):
        rows = _from_rows(frame_rows(given, "correlation"))
    elif isinstance(given, Mapping):
        rows = [(text.period("correlation's key", key), row) for key, row in given.items()]
    else:
        raise InputError(
            f"correlation = {checks.show(given)} has no times to fixing. Give a file, a DataFrame, "
            'or such as {"1Y": [1, 0.8], "10Y": [0.8, 1]}.'
        )
    values = checks.array("correlation", [row for _, row in rows], 2)
    times = np.array([period.years for period, _ in rows])
    if values.shape != (len(rows),) * 2 or len(set(times)) < len(times):
        raise InputError(
            f"correlation has {len(set(times))} different times and shape {values.shape}. Give one "
            "row and one column for each time."
        )
    order = times.argsort()
    return TabulatedCorrelation(times[order], values[order][:, order])


def _from_rows(rows: list[Row]) -> list[tuple[Period, list[float]]]:
    header, *body = [row for row in rows if not is_remark(row)] or rows
    columns = {cell_period(header, x): place for place, x in enumerate(header.cells) if place and x}
    names = [cell_period(row, row.cell(0)) for row in body]
    if sorted(names) != sorted(columns) or len(columns) < sum(map(bool, header.cells[1:])):
        raise header.error(
            "the rows and the columns name other times. Give each time once in both."
        )
    found = []
    for name, row in zip(names, body, strict=True):
        check_width(row, header)
        cells = [cell_number(row, columns[other]) for other in names]
        if None in cells:
            raise row.error("a correlation is blank. Fill in both halves of the matrix.")
        values = [text.in_unit(x[0], x[1] or "decimal") for x in cells if x]
        found.append((text.period("", name), values))
    return found

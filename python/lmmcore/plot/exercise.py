"""Price and deltas as a trade gains exercise dates."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.methods.method import Z_95
from lmmcore.plot import canvas
from lmmcore.pricing.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def by_exercise_dates(
    results: Iterable[Result] | Mapping[str, Result], *, figure: "Figure | None" = None
) -> "Figure":
    """Each result's price against its number of exercise dates, and its deltas against the rates.

    A bar is the result's interval, or without one 1.96 standard errors. The deltas are `delta`, or
    if any result lacks that, `network_delta`.
    """
    ordered = _ordered(results)
    dates = [len(result.exercise_times) for result in ordered]
    title, deltas = "Delta", [r.delta for r in ordered if r.delta is not None]
    if len(deltas) < len(ordered):
        title = "Network delta"
        deltas = [r.network_delta for r in ordered if r.network_delta is not None]
    has_deltas = len(deltas) == len(ordered)

    figure, made = canvas.panels(figure, 1 + has_deltas)
    prices = np.array([result.price for result in ordered])
    bars = [r.interval or (r.price - Z_95 * r.stderr, r.price + Z_95 * r.stderr) for r in ordered]
    errors = np.abs(np.array(bars).T - prices)
    made[0].errorbar(dates, prices, errors, fmt="o-", ms=4, capsize=3, color=canvas.colours(1)[0])
    made[0].set(title="Price", xlabel="number of exercise dates")
    if has_deltas:
        lines = []
        for delta, colour in zip(deltas, canvas.colours(len(deltas)), strict=True):
            lines += made[1].plot(delta, ".-", color=colour, lw=1.1, ms=4)
        made[1].set(title=title, xlabel="rate $i$ of $L_i$")
        canvas.legend(figure, lines, [str(count) for count in dates], "dates")
    for axes in made:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    return figure


def mark_published(
    figure: "Figure", paper: Mapping[int, float], label: str, references: Mapping[int, float]
) -> None:
    """Add others' prices, by number of dates, to a figure of `by_exercise_dates`."""
    axes = figure.axes[0]
    axes.containers[0].set_label("ours")
    axes.plot([*paper], [*paper.values()], "s", color=canvas.ORANGE, ms=4, label=label)
    axes.plot([*references], [*references.values()], "kx", ms=8, label="reference")
    axes.legend(frameon=False, loc="lower right")


def _ordered(results: Iterable[Result] | Mapping[str, Result]) -> list[Result]:
    checks.instance("results", results, Iterable, "a list of what price returns")
    listed = list(results.values() if isinstance(results, Mapping) else results)
    if not listed:
        raise InputError("results is empty. Give a result for each number of exercise dates.")
    for place, result in enumerate(listed):
        checks.instance(f"results[{place}]", result, Result, "what price returns")
    return sorted(listed, key=lambda result: len(result.exercise_times))

"""A netting set's exposure over time."""

from typing import TYPE_CHECKING

from lmmcore import checks
from lmmcore.checks import Numbers
from lmmcore.plot import canvas
from lmmcore.risk.exposure.profile import Exposure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def exposure(
    exposure: Exposure, *, quantile: float = 0.95, figure: "Figure | None" = None
) -> "Figure":
    """The expected positive and negative exposure, beside one quantile of the value."""
    checks.instance("exposure", exposure, Exposure, "what lmmcore.exposure returns")
    level = checks.number("quantile", quantile)
    curves = exposure.expected_positive, exposure.expected_negative, exposure.quantile(level)
    return draw(exposure.times, *curves, level, figure)


def draw(
    times: Numbers,
    positive: Numbers,
    negative: Numbers,
    quantiles: Numbers,
    level: float,
    figure: "Figure | None" = None,
) -> "Figure":
    figure, (left, right) = canvas.panels(figure, 2)
    years, colours = checks.plain(times), canvas.colours(2)
    for values, name, colour in zip(
        (positive, negative), ("positive", "negative"), colours, strict=True
    ):
        left.plot(years, checks.plain(values), ".-", color=colour, label=name)
        left.fill_between(years, checks.plain(values), color=colour, alpha=0.12, lw=0)
    left.set(title="Expected exposure, discounted")
    left.legend(frameon=False)
    right.plot(years, checks.plain(quantiles), ".-", color=colours[0])
    right.set(title=f"{100 * level:g}% quantile of the value, not discounted")
    for axes in (left, right):
        axes.axhline(0, color="black", lw=0.6)
        axes.set(xlabel="years")
        axes.yaxis.set_major_formatter("{x:,.10g}")
    return figure

"""How the loss, the price and the deltas moved in training."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.plot import canvas
from lmmcore.pricing.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def convergence(
    results: Result | Mapping[str, Result],
    *,
    rates: Sequence[int] | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """The loss, the price and the network's delta to each of `rates`, by iteration.

    `results` is one result, or several by name. A dashed line is the price on fresh paths,
    and a band its 95% interval.
    `rates=None` takes the two largest deltas of the first result, if it has network deltas.
    """
    named = _trained(results)
    shown = _checked_rates(rates, named)
    figure, (loss, price, *deltas) = canvas.panels(figure, 2 + len(shown))
    lines = []
    for result, colour in zip(named.values(), canvas.colours(len(named)), strict=True):
        history = result.history
        iterations = history["iteration"]
        lines += loss.plot(iterations, history["loss"], color=colour, lw=1)
        price.plot(iterations, history["price"], color=colour, lw=1)
        price.axhline(result.price, color=colour, lw=0.8, ls="--")
        if result.interval:
            price.axhspan(*result.interval, color=colour, alpha=0.25, lw=0)
        for axes, rate in zip(deltas, shown, strict=True):
            axes.plot(iterations, history["delta"][:, rate], color=colour, lw=1)
    if all((result.history["loss"] > 0).all() for result in named.values()):
        loss.set_yscale("log")
    titles = ["Loss", "Price (dashed: on fresh paths)", *(f"Delta to $L_{{{n}}}$" for n in shown)]
    for axes, title in zip([loss, price, *deltas], titles, strict=True):
        axes.set(title=title, xlabel="iteration")
    if isinstance(results, Mapping):
        canvas.legend(figure, lines, list(named))
    return figure


def _trained(results: Result | Mapping[str, Result]) -> dict[str, Result]:
    if not isinstance(results, Mapping):
        named = {"results": results}
    elif not (named := {str(name): result for name, result in results.items()}):
        raise InputError("results = {} is empty. Give a result, or several by name.")
    for name, result in named.items():
        checks.instance(name, result, Result, "what price returns, or a dict of those by name")
        if not len(result.history.get("iteration", ())):
            raise InputError(
                f"{name} has no training history, from {type(result.method).__name__}. Give a "
                "result that BackwardBSDE or ForwardBSDE trained."
            )
    return named


def _checked_rates(rates: Sequence[int] | None, named: Mapping[str, Result]) -> list[int]:
    deltas = [result.network_delta for result in named.values()]
    known = [delta for delta in deltas if delta is not None]
    if rates is None:
        if len(known) < len(deltas):
            return []
        return sorted(np.argsort(-np.abs(known[0][: min(map(len, known))]))[:2].tolist())
    listed = np.ravel(np.array(rates, dtype=object)).tolist()
    if listed and len(known) < len(deltas):
        raise InputError(
            f"rates = {checks.show(rates)} asks for network deltas, which a model below full "
            "rank does not fix. Leave rates out."
        )
    return [checks.integer("rates", rate, 0, min(map(len, known)) - 1) for rate in listed]

"""The report's tables, from the findings alone."""

from collections.abc import Mapping, Sequence

from lmmcore.cli.output import page
from lmmcore.cli.output.page import Html
from lmmcore.cli.reproduce.experiments import BERMUDANS, SOLVERS, Data

_NONE = "–"


def training(found: Data) -> Html:
    groups = {
        "Europeans": [c["ours"] for c in found["europeans"] if "paper_delta" not in c],
        "Europeans with delta tables": [
            c["ours"] for c in found["europeans"] if "paper_delta" in c
        ],
    }
    runs = {
        name: [run for ours in cases for run in ours.values()] for name, cases in groups.items()
    }
    runs["Five-run tables"] = [
        row for rows in found["convergence"]["ours"].values() for row in rows
    ]
    for family in BERMUDANS:
        for solver in ("printed", "default"):
            name = f"{family.partition('_')[0].title()} Bermudans, {solver} solver"
            runs[name] = [case["ours"][solver] for case in found[family]["cases"]]

    names = ("iterations", "batch_size", "paths")
    rows = [[title, *(_counts(group, name) for name in names)] for title, group in runs.items()]
    return page.table(["Experiment", "Iterations run", "Paths a batch", "Fresh paths"], rows)


def european_prices(cases: Sequence[Data]) -> Html:
    header = ["Expiry", "Reference", "Paper: QuantLib"]
    for solver in SOLVERS:
        header += [f"Paper: {solver}", f"Ours: {solver}", "vs reference"]
    rows = []
    for case in cases:
        reference = case["reference"]["price"]
        row = [f"{case['expiry']:.4f}", _price(reference), _price(case["paper"]["quantlib"])]
        for solver, ours in case["ours"].items():
            row += [_price(case["paper"].get(solver)), _price(ours["price"])]
            row.append(_excess(ours["price"], reference, ours["stderr"]))
        rows.append(row)
    return page.table(header, rows)


def european_deltas(case: Data) -> Html:
    reference = case["reference"]["delta"]
    rows = {"Reference": _deltas(reference)}
    rows["Paper: QuantLib"] = _deltas(case["paper_delta"]["quantlib"])
    for solver, ours in case["ours"].items():
        if solver in case["paper_delta"]:
            rows[f"Paper: {solver}"] = _deltas(case["paper_delta"][solver])
        rows[f"Ours: {solver}"] = _deltas(ours["network_delta"])
        # The other rates only discount. Their deltas are too near zero for a ratio to mean much.
        rows[f"Ours: {solver}, vs reference"] = [
            _excess(ours["network_delta"][rate], delta) if rate >= case["expiry_index"] else _NONE
            for rate, delta in enumerate(reference)
        ]
    rows["Ours: adjoint"] = _deltas(case["ours"]["backward"]["delta"])
    return _by_rate(rows)


def convergence(found: Data, solver: str) -> Html:
    def row(source: str, run: Data) -> list[str]:
        spreads = [f"{run[name]:.2e}" for name in ("price_std", "loss_mean", "loss_std")]
        fresh = [_NONE, _NONE]
        if "fresh_price_mean" in run:
            fresh = [_price(run["fresh_price_mean"]), f"{run['fresh_price_std']:.2e}"]
        first = [source, f"{run['iterations']:,}", _price(run["price_mean"])]
        return [*first, *spreads, *fresh, f"{run['seconds']:.1f}"]

    header = [f"{solver.title()} solver", "Iterations", "Mean u(0)", "Std u(0)", "Mean loss"]
    header += ["Std loss", "Mean price", "Std price", "Seconds"]
    rows = [row(name.title(), run) for name in ("paper", "ours") for run in found[name][solver]]
    return page.table(header, rows)


def bermudan_prices(cases: Sequence[Data], *, same_curve: bool) -> Html:
    """The paper's price is compared with the reference only if both are on the same curve."""
    rows = []
    for case in cases:
        paper, printed, default = case["paper"], case["ours"]["printed"], case["ours"]["default"]
        reference = case["reference"] or {}
        lower = reference.get("lower")
        row = [case["dates"], _span(lower, lower + reference["gap"]) if lower else _NONE]
        row += [_price(paper["price"]), *([_excess(paper["price"], lower)] if same_curve else [])]
        row += [_price(printed["price"]), _excess(printed["price"], lower, printed["stderr"])]
        rows.append([*row, _span(*default["interval"])])
    header = ["Dates", "Reference"]
    header += ["Paper", "vs reference"] if same_curve else ["Paper, on its own curve"]
    return page.table([*header, "Ours: printed", "vs reference", "Ours: default, 95%"], rows)


def bermudan_times(cases: Sequence[Data]) -> Html:
    runs = {"Paper, on a V100": [case["paper"] for case in cases]}
    for name in cases[0]["ours"]:
        ours = [case["ours"][name] for case in cases]
        runs[f"Ours: {name}, {_counts(ours, 'iterations')} iterations"] = ours
    rows = [[name, *(f"{run['seconds']:,.1f}" for run in group)] for name, group in runs.items()]
    return page.table(["Seconds, by number of dates", *(case["dates"] for case in cases)], rows)


def bermudan_deltas(cases: Sequence[Data]) -> Html:
    rows: dict[str, list[str]] = {}
    for case in cases:
        deltas = {
            "paper": case["paper"]["delta"],
            "ours, printed": case["ours"]["printed"]["network_delta"],
            "ours, default": case["ours"]["default"]["delta"],
        }
        rows |= {f"{case['dates']}: {name}": _deltas(x) for name, x in deltas.items() if x}
    return _by_rate(rows, "Dates")


def _by_rate(rows: Mapping[str, list[str]], corner: str = "Delta") -> Html:
    rates = max(map(len, rows.values()))
    header = [corner, *(f"L{rate}" for rate in range(rates))]
    return page.table(header, [[name, *cells] for name, cells in rows.items()])


def _counts(runs: Sequence[Data], name: str) -> str:
    values = [f"{value:,}" for value in sorted({run[name] for run in runs})]
    return "; ".join(values) if len(values) <= 3 else f"{values[0]} to {values[-1]}"


def _price(value: float | None) -> str:
    return _NONE if value is None else f"{value:.6f}"


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys([_price(low), _price(high)]))


def _deltas(values: Sequence[float]) -> list[str]:
    return [f"{value:.4f}" for value in values]


def _excess(value: float, reference: float | None, stderr: float | None = None) -> str:
    if reference is None:
        return _NONE
    error = "" if stderr is None else f" ± {100 * stderr / reference:.2f}"
    return f"{100 * (value / reference - 1):+.2f}{error}%"

"""The paper's figures, ours and the references side by side, as data that JSON can hold."""

from collections.abc import Mapping

import numpy as np

from lmmcore.cli.reproduce.experiments import BERMUDANS, REPEATS, SOLVERS, Data, Effort, Key
from lmmcore.cli.reproduce.runs import Outcome
from lmmcore.methods.bsde.solver import Solver
from lmmcore.version import release

Outcomes = Mapping[Key, Outcome]


def collect(published: Data, effort: Effort, outcomes: Outcomes) -> Data:
    return {
        "mode": effort.name,
        "lmmcore": release(),
        "hardware": sorted({outcome.hardware for outcome in outcomes.values()}),
        "seconds": sum(outcome.seconds for outcome in outcomes.values()),
        "sources": published["sources"],
        "europeans": [_european(published, case, outcomes) for case in published["europeans"]],
        "convergence": _convergence(published, effort, outcomes),
        **{family: _bermudans(published, family, outcomes) for family in BERMUDANS},
    }


def _figures(outcome: Outcome) -> Data:
    """Iterations and paths are those that were run, not those that were asked for."""
    result = outcome.result
    assert isinstance(result.method, Solver)
    figures = result.to_dict()
    return {
        **{
            name: figures[name]
            for name in ("price", "stderr", "interval", "delta", "network_delta")
        },
        "iterations": len(result.history["iteration"]),
        "batch_size": result.method.batch_size,
        "paths": outcome.paths,
        "seconds": outcome.seconds,
    }


def _european(published: Data, case: Data, outcomes: Outcomes) -> Data:
    curve, index = case["curve"], case["expiry_index"]
    ours = {name: _figures(outcomes["european", curve, index, name]) for name in SOLVERS}
    return {"expiry": published["curves"][curve]["tenor"][index], **case, "ours": ours}


def _convergence(published: Data, effort: Effort, outcomes: Outcomes) -> Data:
    case = published["convergence"]
    reference = next(
        european["reference"]
        for european in published["europeans"]
        if all(european[key] == case[key] for key in ("curve", "expiry_index"))
    )
    ours = {
        name: [
            _spread([outcomes["convergence", name, training.iterations, n] for n in range(REPEATS)])
            for training in effort.convergence
        ]
        for name in SOLVERS
    }
    return {**case, "reference": reference, "ours": ours}


def _spread(repeats: list[Outcome]) -> Data:
    """As in the paper, the price and the loss are those of the last iteration."""
    columns = {
        "price": [outcome.result.history["price"][-1] for outcome in repeats],
        "loss": [outcome.result.history["loss"][-1] for outcome in repeats],
        "fresh_price": [outcome.result.price for outcome in repeats],
    }
    first = _figures(repeats[0])
    row = {name: first[name] for name in ("iterations", "batch_size", "paths")}
    for name, values in columns.items():
        row[f"{name}_mean"] = float(np.mean(values))
        row[f"{name}_std"] = float(np.std(values, ddof=1))
    return row | {"runs": len(repeats), "seconds": float(np.mean([r.seconds for r in repeats]))}


def _bermudans(published: Data, family: str, outcomes: Outcomes) -> Data:
    def ours(dates: int) -> Data:
        return {name: _figures(outcomes[family, dates, name]) for name in ("printed", "default")}

    terms: Data = published[family]
    return terms | {"cases": [case | {"ours": ours(case["dates"])} for case in terms["cases"]]}

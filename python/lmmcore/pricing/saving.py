"""Results as records, and back. See docs/saving.md.

Every release must read every earlier version. A change to what is stored, or to what a policy's
tensors mean, needs a new VERSION, a conversion in `unpack` or `weights.restored`,
and a file in tests/pricing/saved.
"""

import dataclasses
import json
from typing import Any, NamedTuple

import numpy as np
import torch

from lmmcore import checks
from lmmcore.errors import InputError
from lmmcore.files import FileName
from lmmcore.frozen import from_data, to_data
from lmmcore.methods.method import Estimate, Method, Solution
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.stepping import Simulation
from lmmcore.pricing import saved_types, weights  # noqa: F401 (registers what files hold)
from lmmcore.pricing.archive import Record, blamed_on, read, write
from lmmcore.pricing.result import Result
from lmmcore.pricing.scope import own_torch_settings
from lmmcore.products.protocol import Product
from lmmcore.simulation import hardware
from lmmcore.stopping.problem import Problem

_REMEDY = "Keep a product's terms in dataclass fields, as numbers, text, lists or arrays."
_DTYPES = {"float32": torch.float32, "float64": torch.float64}


class Inputs(NamedTuple):
    model: LiborMarketModel
    product: Product
    simulation: Simulation
    method: Method


def save(result: Result, path: FileName) -> None:
    record = pack(result)
    inputs = Inputs(result.model, result.product, result.simulation, result.method)
    write(path, Record(describe(inputs) | record.data, record.arrays))


def load(path: FileName, *, device: hardware.Device = None) -> Result:
    """The result that `Result.save` wrote. `device` is where it will hedge, as in `price`.

    Nothing in the file is run or imported: define or import a product of your own first.
    """
    chosen = hardware.checked_device(device)
    record = read(path)
    with blamed_on(path):
        return unpack(record, _rebuilt(record.data), chosen)


def pack(result: Result) -> Record:
    """All of a result but its inputs."""
    problem, solution = result._problem, result._solution
    policy = {} if solution.policy is None else weights.stored(solution.policy)
    arrays = {f"history.{name}": values for name, values in result.history.items()}
    arrays |= {f"policy.{name}": x.detach().cpu().numpy() for name, x in policy.items()}
    data = {
        "seed": problem.streams.seed,
        "dtype": str(problem.dtype).removeprefix("torch."),
        "times": problem.knots.grid.tolist(),
        "knot_times": problem.knots.times.tolist(),
        "figures": _figures(result),
        "solution": _figures(solution),
        # In order: safetensors keeps none.
        "history": list(result.history),
        "policy": list(policy) or None,
    }
    return Record(data, {name: np.asarray(x, order="C") for name, x in arrays.items()})


def unpack(record: Record, inputs: Inputs, device: torch.device) -> Result:
    data, arrays = record
    model, product, simulation, method = inputs
    with own_torch_settings(device):
        grid, knots = (np.array(checks.times(key, data[key])) for key in ("times", "knot_times"))
        settings = data["seed"], device, _DTYPES[data["dtype"]]
        problem = Problem(model, product, simulation, *settings, on=(grid, knots))
        policy = None
        if (names := data["policy"]) and (kind := method.implementation.learns):
            tensors = {
                name: torch.tensor(arrays[f"policy.{name}"], device=device) for name in names
            }
            policy = weights.restored(kind, tensors)
    return Result(
        **_restored(data["figures"]),
        history={name: np.array(arrays[f"history.{name}"]) for name in data["history"]},
        _method=method,
        _problem=problem,
        _solution=Solution(**_restored(data["solution"]), policy=policy),
    )


def describe(inputs: Inputs) -> dict[str, Any]:
    """The inputs as JSON data. Refuses any that would not come back as they are."""
    check_whole(product := inputs.product)
    data: dict[str, Any] = to_data(inputs._asdict())
    # JSON has only lists, and a user's product may count on arithmetic with its arrays.
    data["product_arrays"] = {
        name: "torch" if isinstance(value, torch.Tensor) else "numpy"
        for name, value in vars(product).items()
        if name in data["product"] and isinstance(value, np.ndarray | torch.Tensor)
    }
    try:
        again = _rebuilt_product(json.loads(json.dumps(data)))
        problem = None if to_data(again) == data["product"] else "it would come back changed"
    except (TypeError, ValueError) as error:
        problem = str(error)
    if problem:
        raise InputError(f"{type(product).__name__} cannot be saved: {problem}. {_REMEDY}")
    return data


def check_whole(product: Product) -> None:
    """Refuse a product with terms outside its fields."""
    fields = {field.name for field in dataclasses.fields(product)}
    for name in vars(product).keys() - fields:
        if not name.startswith("_") and not hasattr(type(product), name):
            raise InputError(f"{type(product).__name__}.{name} cannot be saved. {_REMEDY}")


def _rebuilt(data: dict[str, Any]) -> Inputs:
    model, simulation, method = (from_data(data[key]) for key in ("model", "simulation", "method"))
    checks.instance("simulation", simulation, Simulation, "a file that Result.save wrote")
    checks.instance("method", method, Method, "a file that Result.save wrote")
    return Inputs(model, _rebuilt_product(data), simulation, method)


def _rebuilt_product(data: dict[str, Any]) -> Any:
    terms = dict(data["product"])
    for name, kind in data["product_arrays"].items():
        values = np.array(terms[name])
        terms[name] = torch.from_numpy(values) if kind == "torch" else values
    return from_data(terms)


def _figures(source: Result | Solution) -> dict[str, Any]:
    figures = {
        field.name: getattr(source, field.name)
        for field in dataclasses.fields(source)
        if field.name not in ("history", "policy") and not field.name.startswith("_")
    }
    return {name: to_data(value, typed=False) for name, value in figures.items()}


def _restored(figures: dict[str, Any]) -> dict[str, Any]:
    def restore(value: Any) -> Any:
        if isinstance(value, dict):
            return Estimate(**value) if "stderr" in value else value
        return np.array(value, dtype=np.float64) if isinstance(value, list) else value

    return {name: restore(value) for name, value in figures.items()}

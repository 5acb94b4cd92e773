"""`simulate`: paths of a model, as torch tensors."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection, Mapping

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Numbers
from lmmcore.errors import InputError
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.paths import ALL_FIELDS, FIELDS, Paths
from lmmcore.model.stepping import Simulation, checked_simulation
from lmmcore.products.protocol import Product, Schedule, checked_cash_flows, resolve
from lmmcore.simulation import hardware
from lmmcore.simulation.engine import Engine, Run
from lmmcore.simulation.plan import Plan, Portfolios

MAX_PATHS = 2**36
MAX_SEED = 2**64 - 1


@hardware.fork_safe()
def simulate(
    model: LiborMarketModel,
    paths: int,
    *,
    product: Product | None = None,
    times: Numbers | None = None,
    simulation: Simulation | None = Simulation(),
    keep: Collection[str] | None = None,
    seed: int = 0,
    first_path: int = 0,
    normals: Numbers | None = None,
    device: hardware.Device = None,
    dtype: torch.dtype = torch.float32,
    out: Paths | Mapping[str, Tensor] | None = None,
) -> Paths:
    """Simulate up to the last date of `times` or the product; with neither, the last fixing.

    A path depends on `seed` and its number, counted from `first_path`, alone. `keep` names the
    fields to store. `normals[path, step, factor]` replaces the generator, and is multiplied by
    `model.pseudo_roots`; a stochastic variance takes one more, the last. `out` holds tensors to
    write into: an earlier `Paths`, or a dict by field. If the model's forwards or volatilities
    require a gradient, so do the paths.
    """
    checks.instance("model", model, LiborMarketModel, "LiborMarketModel(...)")
    count = checks.integer("paths", paths, 1, MAX_PATHS)
    run = Run(
        count,
        checks.integer("seed", seed, 0, MAX_SEED),
        checks.integer("first_path", first_path, 0, 2**64 - count),
    )
    schedule = None if product is None else resolve(product, model)
    given = _given_tensors(out)
    kept = _kept_fields(keep, given, schedule, model)
    plan = _plan(model, checked_simulation(simulation), times, product, schedule)
    engine = Engine(plan, hardware.checked_device(device), hardware.checked_dtype(dtype))

    # The engine values swaptions itself. Other exercise values come from the product, in torch.
    from_product = "intrinsic" in kept and not plan.portfolios.times
    names = {field: "values" if field == "intrinsic" else field for field in kept}
    shapes = {field: engine.shape(name, run) for field, name in names.items()}
    if from_product:
        assert schedule is not None
        shapes["intrinsic"] = (count, len(checks.plain(schedule.exercise_times)))
        del names["intrinsic"]
        names |= {"forwards": "forwards", "deflators": "deflators"}
        names |= {"variance": "variance"} if model.variance else {}
    _check_memory(engine, run, [name for field, name in names.items() if field not in given])
    _check_given(given, shapes, engine)
    if normals is not None:
        run = dataclasses.replace(run, normals=_checked_normals(normals, engine, run))

    if given:
        tensors = {
            field: given[field] if field in given else engine.empty(*engine.shape(name, run))
            for field, name in names.items()
        }
        engine.fill(run, {names[field]: tensor for field, tensor in tensors.items()})
        torch.autograd.graph.increment_version(t for t in given.values() if not t.is_inference())
    else:
        tensors = dict(zip(names, engine.run(run, list(names.values())).values(), strict=True))
    grid = checks.tensor(plan.times)
    if from_product:
        assert product is not None
        value = _intrinsic(product, Paths(model, grid, **tensors), shapes["intrinsic"][1])
        target = given.get("intrinsic", engine.empty(*shapes["intrinsic"]))
        tensors["intrinsic"] = target.copy_(value)
    return Paths(model, grid, **{field: tensors[field] for field in kept})


def _plan(
    model: LiborMarketModel,
    simulation: Simulation,
    times: Numbers | None,
    product: Product | None,
    schedule: Schedule | None,
) -> Plan:
    dates = None if times is None else checks.times("times", times)
    if product is None or schedule is None:
        return Plan.build(model, simulation, model.dynamics.grid(simulation, dates), Portfolios())
    grid = model.dynamics.grid(simulation, [*(dates or ()), *checks.plain(schedule.times)])
    portfolios = Portfolios()
    if schedule.exercise_weights is not None:
        indices = np.searchsorted(grid, checks.plain(schedule.exercise_times)).tolist()
        weights = checks.plain(schedule.exercise_weights)
        portfolios = Portfolios(indices, weights, product.notional, floored=True)
    return Plan.build(model, simulation, grid, portfolios)


def _intrinsic(product: Product, paths: Paths, exercises: int) -> Tensor:
    assert paths.deflators is not None
    flows = checked_cash_flows(product.cash_flows(paths), paths, exercises)
    if flows.exercise is None:
        return paths.deflators.new_zeros(())
    return product.notional * flows.exercise.relu()


def _given_tensors(out: Paths | Mapping[str, Tensor] | None) -> dict[str, Tensor]:
    if out is None:
        return {}
    if isinstance(out, Paths):
        out = {
            field: getattr(out, field) for field in ALL_FIELDS if getattr(out, field) is not None
        }
    checks.instance("out", out, Mapping, "the Paths of an earlier call, or a dict of tensors")
    for field, tensor in out.items():
        checks.choice("a field of out", field, ALL_FIELDS)
        checks.instance(f"out.{field}", tensor, Tensor, "a torch tensor")
    return dict(out)


def _kept_fields(
    keep: Collection[str] | None,
    given: Mapping[str, Tensor],
    schedule: Schedule | None,
    model: LiborMarketModel,
) -> tuple[str, ...]:
    exercisable = schedule is not None and len(checks.plain(schedule.exercise_times)) > 0
    every = (*(FIELDS if exercisable else FIELDS[:-1]), *(["variance"] if model.variance else []))
    kept = (tuple(given) or every) if keep is None else checks.choices("keep", keep, ALL_FIELDS)
    if not kept:
        raise InputError(f"keep = {keep!r} stores nothing. Name some of {FIELDS}.")
    if "intrinsic" in kept and not exercisable:
        raise InputError(
            f"keep = {kept} asks for exercise values. Give a product that has exercise times."
        )
    if "variance" in kept and model.variance is None:
        raise InputError(f"keep = {kept} asks for V. Give the model a StochasticVariance.")
    return kept


def _check_memory(engine: Engine, run: Run, fields: list[str]) -> None:
    needed = sum(math.prod(engine.shape(field, run)) for field in fields) * engine.dtype.itemsize
    limit = 0.8 * hardware.memory_bytes(engine.device)
    if needed > limit:
        raise InputError(
            f"paths = {run.paths:,} needs {needed / 1e9:,.1f} GB, and the limit is "
            f"{limit / 1e9:,.1f} GB, 80% of memory. Keep fewer fields with keep=, or simulate up "
            f"to {int(run.paths * limit / needed):,} at a time with first_path=."
        )


def _check_given(
    given: Mapping[str, Tensor], shapes: Mapping[str, tuple[int, ...]], engine: Engine
) -> None:
    plan = engine.plan
    if (
        given
        and torch.is_grad_enabled()
        and (plan.forwards.requires_grad or plan.roots.requires_grad)
    ):
        raise InputError(
            "out = ... cannot carry this model's gradient. Leave it out, or use torch.no_grad()."
        )
    for field, tensor in given.items():
        if field not in shapes:
            raise InputError(f"out holds {field}, which keep leaves out. Make the two agree.")
        _check_tensor(f"out.{field}", tensor, shapes[field], engine)
        reach = 1
        for stride, size in sorted(zip(tensor.stride(), tensor.shape, strict=True)):
            if (size > 1 and stride < reach and tensor.numel()) or tensor.is_neg():
                raise InputError(
                    f"out.{field} has strides {tensor.stride()}, so its entries may share memory. "
                    "Give a dense tensor."
                )
            reach += stride * (size - 1)
    starts = [tensor.data_ptr() for tensor in given.values() if tensor.numel()]
    if len(set(starts)) < len(starts):
        raise InputError(f"out uses one tensor for several of {tuple(given)}. Give each its own.")


def _check_tensor(name: str, tensor: Tensor, shape: tuple[int, ...], engine: Engine) -> None:
    for what, found, wanted in (
        ("layout", tensor.layout, torch.strided),
        ("shape", tuple(tensor.shape), shape),
        ("dtype", tensor.dtype, engine.dtype),
        ("device", tensor.device, engine.device),
        ("requires_grad", tensor.requires_grad, False),
    ):
        if found != wanted:
            raise InputError(f"{name} has {what} {found}. Give a tensor with {what} {wanted}.")
    # The engine would run past the end of a storage that was resized under its tensor.
    last = sum(s * (n - 1) for s, n in zip(tensor.stride(), shape, strict=True))
    needed = (int(tensor.storage_offset()) + last + 1) * tensor.element_size()
    if tensor.numel() and tensor.untyped_storage().nbytes() < needed:
        raise InputError(f"{name} has lost its storage. Give a new tensor.")


def _checked_normals(normals: Numbers, engine: Engine, run: Run) -> Tensor:
    if not isinstance(normals, Tensor):
        normals = checks.tensor(checks.array("normals", normals, 3)).to(engine.device)
    shape = engine.shape("normals", run)
    # `pseudo_roots` covers the whole tenor, so there may be steps to spare.
    if normals.ndim == 3 and normals.shape[1] > shape[1]:
        normals = normals[:, : shape[1]]
    # A variance that has no volatility needs no normal.
    if engine.plan.model.variance and normals.shape[2:] == (engine.factors + 1,):
        normals = normals[..., : shape[2]]
    if normals.is_floating_point():
        normals = normals.to(engine.dtype)
    _check_tensor("normals", normals, shape, engine)
    if not normals.isfinite().all():
        checks.array("normals", normals)
    return normals

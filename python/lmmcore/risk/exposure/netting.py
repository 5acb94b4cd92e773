"""`exposure`: a netting set's future values on common paths. docs/portfolios.md has the method."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any
from warnings import warn

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Array, Numbers
from lmmcore.errors import AccuracyWarning, InputError, naming
from lmmcore.frozen import digest
from lmmcore.methods import sampling
from lmmcore.methods.bsde.backward import BackwardBSDE
from lmmcore.methods.bsde.networks import Networks
from lmmcore.methods.method import Control
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.stepping import Simulation, checked_simulation
from lmmcore.model.tenor import find_date, snap
from lmmcore.pricing.scope import own_torch_settings
from lmmcore.products.protocol import Dates, Product, resolve
from lmmcore.risk.books.portfolio import check_names
from lmmcore.risk.exposure.positions import TrainedOption, checked_position, rolled_bonds, unpaid
from lmmcore.risk.exposure.profile import Exposure
from lmmcore.simulation import hardware
from lmmcore.simulation.engine import Run
from lmmcore.simulation.simulate import MAX_SEED
from lmmcore.stopping.knots import Knots
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream

MAX_TIMES = 512
MAX_OPTIONS = 256
MAX_PATHS = 2**28
_WANTED_ERROR = 0.005  # of the peak
_PILOT_PATHS, _MOST_DEFAULT_PATHS = 2**14, 2**21
_QUANTILE_PATHS = 2**17
_LEARNING_ERROR = (
    0.05  # of the peak: learned values further than this from the earned ones are poor
)


def exposure(
    model: LiborMarketModel,
    products: Mapping[Any, Product],
    times: Numbers,
    *,
    paths: int | None = None,
    method: BackwardBSDE = BackwardBSDE(),
    simulation: Simulation | None = None,
    seed: int = 0,
    device: hardware.Device = None,
    dtype: torch.dtype = torch.float32,
    progress: bool | None = None,
) -> Exposure:
    """The exposure at `times` of a netting set `{name: product}` of swaps and swaptions.

    An exercised option becomes its swap. `paths=None` takes enough for standard errors under 0.5%
    of the peak. `method` trains each option's networks. Of `simulation`, the steps and the scheme
    are used: paths are always pseudo-random and in the spot measure.
    """
    checks.instance("model", model, LiborMarketModel, "one for the whole netting set")
    check_names(products)
    swaps: list[Product] = []
    held: list[Product] = []
    for name, product in products.items():
        with naming(name):
            own = checks.plain(checked_position(model, product).exercise_times)
        (held if len(own) else swaps).append(product)
    if not products:
        raise InputError("products = {} is empty. Give at least one trade.")
    if not learns_values(method):
        raise InputError(
            f"method = {checks.show(method)} learns no values for exposure. Give BackwardBSDE(...)."
        )
    paths = None if paths is None else checks.integer("paths", paths, 2, MAX_PATHS)
    simulation = dataclasses.replace(
        checked_simulation(simulation), measure="spot", sequence="philox"
    )
    seed, chosen = checks.integer("seed", seed, 0, MAX_SEED), hardware.checked_device(device)
    if progress is not None:
        checks.instance("progress", progress, bool, "True, False or None")
    control, options = Control(progress=progress), _net_options(held)
    exercises = [t for x in options for t in checks.plain(resolve(x, model).exercise_times)]
    wanted = _checked_times(model, times, exercises)
    dates = np.union1d(0, wanted)  # CVA needs today's value too

    with own_torch_settings(chosen):
        calendar = Dates(tuple(np.union1d(dates, exercises)))
        common = Problem(model, calendar, simulation, seed, chosen, hardware.checked_dtype(dtype))
        trained = []
        with control.bar("Training", len(options), "option") as bar:
            for option in options:
                trained.append(_train(common, option, dates, method))
                bar.update(1)
        netting = _NettingSet(common, dates, swaps, trained)
        means = netting.average(paths, control)
    _warn_if_rough(means, paths is None)

    mean, stderr = means.mean.reshape(3, -1), means.stderr.reshape(3, -1)
    today, values = float(mean[0, 0] + mean[1, 0]), np.concatenate(netting.kept, 1)
    # Today there is one value, and no network need say on which side of zero it lies.
    mean[:2, 0], values[0] = today, today
    stderr[:2, 0] = np.array([today > 0, today < 0]) * stderr[:2, 0].max()
    shown = slice(len(dates) - len(wanted), None)
    return Exposure(
        times=wanted,
        expected_positive=mean[0, shown].clip(min=0) + 0.0,
        expected_positive_stderr=stderr[0, shown],
        expected_negative=mean[1, shown].clip(max=0) + 0.0,
        expected_negative_stderr=stderr[1, shown],
        paths=means.paths,
        _today=today,
        _maturity=max(model.tenor[unpaid(x, model, 0).any(0)].max(initial=0) for x in swaps + held),
        _values=values[shown],
    )


def learns_values(method: object) -> bool:
    return isinstance(method, BackwardBSDE) and method.implementation is method


class _NettingSet:
    def __init__(
        self,
        common: Problem,
        dates: Array,
        held: Sequence[Product],
        options: Sequence[TrainedOption],
    ) -> None:
        self.common, self.dates, self.options = common, dates, options
        self.engine = common.engine
        self.places = torch.tensor(np.searchsorted(common.knots.grid, dates), device=common.device)
        swaps = np.zeros((len(dates), 1, len(common.model.tenor)))
        for swap in held:
            swaps += swap.notional * np.array([unpaid(swap, common.model, time) for time in dates])
        self.swaps = checks.tensor(swaps).to(common.device)
        self.kept: list[Any] = []

    def average(self, paths: int | None, control: Control) -> sampling.Means:
        """Rows are [positive, negative, error of the learned values] by time."""
        if paths is None:
            pilot = self._average(_PILOT_PATHS, Control(), batch=1)
            # The margin is for the pilot's own error.
            needed = 1.5 * _PILOT_PATHS * (_relative_error(pilot) / _WANTED_ERROR) ** 2
            paths = math.ceil(min(max(needed, _QUANTILE_PATHS), _MOST_DEFAULT_PATHS) / 1024) * 1024
        return self._average(paths, control, batch=0)

    def _average(self, paths: int, control: Control, batch: int) -> sampling.Means:
        self.kept = []
        return sampling.average(
            self.common, Stream.EXPOSURE, paths, self._measure, control, first_batch=batch,
            most=None if self.common.device.type == "cuda" else 2048,
        )  # fmt: skip

    def _measure(self, run: Run) -> Tensor:
        forwards = self.engine.run(run, ["forwards"])["forwards"].movedim(0, -1)[self.places]
        bonds, deflators = rolled_bonds(self.common.model, self.dates, forwards)
        values = (self.swaps @ bonds)[:, 0].repeat(2, 1, 1)
        for option in self.options:
            values += option.values(run, bonds)
        if sum(part.shape[1] for part in self.kept) < _QUANTILE_PATHS:
            self.kept.append(values[0].float().cpu().numpy())
        learned, earned = values * deflators
        # The networks only choose the side, so their errors count to second order.
        above = learned > 0
        return torch.cat([earned * above, earned * ~above, (learned - earned) * learned.sign()])


def _net_options(options: Sequence[Product]) -> list[Product]:
    """Options on the same terms are trained once, and opposite ones cancel exactly."""
    netted: dict[str, tuple[Product, float]] = {}
    for option in options:
        key = digest(dataclasses.replace(option, notional=1.0))
        netted[key] = option, netted.get(key, (option, 0.0))[1] + option.notional
    if len(netted) > MAX_OPTIONS:
        raise InputError(
            f"products has {len(netted):,} different options, and the limit is {MAX_OPTIONS}. "
            "Give a smaller netting set."
        )
    return [
        dataclasses.replace(x, notional=size) for _, (x, size) in sorted(netted.items()) if size
    ]


def _checked_times(model: LiborMarketModel, times: Numbers, exercises: Sequence[float]) -> Array:
    given = checks.times("times", times)
    if len(given) > MAX_TIMES:
        raise InputError(f"times has {len(given):,} entries. Give at most {MAX_TIMES}.")
    # As with a tenor date, a time within an hour of an exercise stands for it.
    known = np.union1d(model.tenor, exercises)
    snapped = [snap(model.tenor, "times", time) for time in given]
    places = [find_date(known, time) for time in snapped]
    found = [
        time if place is None else known[place] for time, place in zip(snapped, places, strict=True)
    ]
    return np.array(checks.times("times", found))


def _train(common: Problem, option: Product, dates: Array, method: BackwardBSDE) -> TrainedOption:
    model, simulation, grid = common.model, common.simulation, common.knots.grid
    knots = Knots.choose(model, resolve(option, model), simulation, dates.tolist()).times
    # On the first part of the common grid, its paths are the first part of the common paths.
    settings = simulation, common.streams.seed, common.device, common.dtype
    problem = Problem(model, option, *settings, on=(grid[grid <= knots[-1]], knots))
    # The price is not needed, so few paths are spent on it.
    networks = dataclasses.replace(method, paths=1024).solve(problem, Control()).policy
    assert isinstance(networks, Networks)
    return TrainedOption(problem, networks, dates.tolist())


def _relative_error(means: sampling.Means) -> float:
    """Positive exposure, which CVA rests on, is held to its own peak; negative to the larger."""
    peaks = np.abs(means.mean.reshape(3, -1)[:2]).max(1)
    errors = means.stderr.reshape(3, -1)[:2].max(1)
    return float((errors / np.maximum.accumulate(peaks).clip(min=1e-300)).max())


def _warn_if_rough(means: sampling.Means, default_paths: bool) -> None:
    if default_paths and (error := _relative_error(means)) > _WANTED_ERROR:
        message = f"The standard error is {error:.2%} of the peak on {means.paths:,} paths."
        warn(f"{message} Give more, with paths=.", AccuracyWarning, stacklevel=3)
    mean, stderr = np.abs(means.mean).reshape(3, -1), means.stderr.reshape(3, -1)
    if (error := (mean[2] - 3 * stderr[2]).max()) > _LEARNING_ERROR * (peak := mean[:2].max()):
        warn(
            f"The learned values are off by {error / peak:.0%} of the peak exposure, so quantiles "
            "are rough and expected exposures may be low. Raise the method's iterations.",
            AccuracyWarning,
            stacklevel=3,
        )

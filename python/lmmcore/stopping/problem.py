"""A product in a model as a stopping problem, for the party that decides, per unit of notional."""

import copy
import dataclasses
import functools
import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Array
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.paths import CURVES, Paths, places_like
from lmmcore.model.stepping import Simulation
from lmmcore.products.protocol import Product, Schedule, resolve
from lmmcore.simulation.engine import Engine, Run
from lmmcore.simulation.plan import Plan
from lmmcore.stopping.claims import BondClaim, Claim, FlowClaim
from lmmcore.stopping.knots import Knots
from lmmcore.stopping.sample import Noise, Payoff, Sample
from lmmcore.stopping.streams import Streams
from lmmcore.stopping.variance_noise import VarianceSteps, step_places


class Problem:
    """Its plan and engines are built on first use, so a book of results takes little memory."""

    def __init__(
        self,
        model: LiborMarketModel,
        product: Product,
        simulation: Simulation,
        seed: int,
        device: torch.device,
        dtype: torch.dtype,
        *,
        dates: Sequence[float] = (),
        on: tuple[Array, Array] | None = None,
    ) -> None:
        """`dates` become knots too. Or `on` gives the times of all the steps and of the knots."""
        self.model, self.product, self.simulation = model, product, simulation
        self.device, self.dtype = device, dtype
        self.schedule = schedule = resolve(product, model)
        self.sign = -1.0 if schedule.issuer_exercises else 1.0
        self.knots = (
            Knots(*on, schedule) if on else Knots.choose(model, schedule, simulation, dates)
        )
        stored = self.knots.grid if schedule.exercise_weights is None else self.knots.times
        self.entries = max(len(stored) * len(model.accruals), 2 * len(self.knots.grid))
        """Of one path's largest field."""
        self.streams = Streams.sized(seed, self.entries, device)

    @cached_property
    def plan(self) -> Plan:
        return Plan.fixed(self.model, self.simulation, self.knots.grid)

    @cached_property
    def claim(self) -> Claim:
        engine = functools.partial(_engine, self.plan, self.device, self.dtype)
        parts = self.product, self.schedule, self.knots, engine
        if self.schedule.exercise_weights is None:
            return FlowClaim(*parts)
        return BondClaim(self.model.tenor, *parts)

    def with_plan(self, **changes: object) -> "Problem":
        """The same grid and knots, with changes to the plan."""
        other = copy.copy(self)
        other.plan = dataclasses.replace(self.plan, **changes)  # type: ignore[arg-type]
        return other

    def matched(self, model: LiborMarketModel, product: Product) -> "Problem | None":
        """A problem for slightly other inputs, on the same paths: its steps and knots are these,
        stretched to its dates. None if its dates or its noise are of another shape."""
        schedule = resolve(product, model)
        ours, theirs = _fixed_dates(self.model, self.schedule), _fixed_dates(model, schedule)
        shapes = [
            (len(dates), len(x.tenor), x.dynamics.covariance.factors, x.dynamics.variance is None)
            for dates, x in ((ours, self.model), (theirs, model))
        ]
        if shapes[0] != shapes[1]:
            return None
        grid, knots, exercises = (
            np.interp(x, ours, theirs)
            for x in (self.knots.grid, self.knots.times, checks.plain(self.schedule.exercise_times))
        )
        if not np.array_equal(exercises, checks.plain(schedule.exercise_times)):
            return None
        settings = self.simulation, self.streams.seed, self.device, self.dtype
        return Problem(model, product, *settings, on=(grid, knots))

    def quasi_random(self) -> "Problem":
        """The same problem on Sobol points, if it has few enough dimensions."""
        if not self.plan.suits_sobol:
            return self
        return self.with_plan(simulation=dataclasses.replace(self.simulation, sequence="sobol"))

    def pseudo_random(self) -> "Problem":
        return self.with_plan(simulation=dataclasses.replace(self.simulation, sequence="philox"))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not hasattr(Problem, name)}

    def sample(self, run: Run, *, noise: bool = False, past: Paths | None = None) -> Sample:
        """`past` is what `claim.past` gave for the run's starts."""
        knots, moves = self.knots, ("increments", "shocks") if noise else ()
        fields = [*CURVES, *moves, *(["variance"] if self.model.variance else [])]
        paths, payoff, signals = self.claim.observe(run, fields, past)
        forwards, deflators = (knots.at(getattr(paths, name), run) for name in CURVES)
        levels = variance_noise = drawn = None
        if self.variance_steps is not None and paths.variance is not None:
            levels = knots.at(paths.variance, run)
            variance_noise = self.variance_steps.noise(paths.variance, run) if noise else None
        if noise:
            increments, shocks = (knots.between(getattr(paths, x), run) for x in moves)
            drawn = Noise(increments, shocks, variance_noise)
        return Sample(payoff, knots.first(run), deflators, forwards, levels, signals, drawn, paths)

    @cached_property
    def engine(self) -> Engine:
        """With no portfolio."""
        return _engine(self.plan, self.device, self.dtype)

    @cached_property
    def variance_steps(self) -> VarianceSteps | None:
        return VarianceSteps(self.plan.variance, self.knots) if self.plan.variance else None

    def exercised(self, sample: Sample, stops: Tensor) -> Tensor:
        """[exercise, path], whose mean is the probability of exercise in the spot measure."""
        flags, places = (
            self.exercise_flags(sample.payoff, stops),
            places_like(self.knots.exercises, stops),
        )
        if self.simulation.measure == "spot":
            return flags
        growth = 1 + self.accruals * sample.forwards[places]
        return flags * growth.prod(1) * float(self.model.dynamics.bonds[-1])

    def exercise_flags(self, payoff: Payoff, stops: Tensor) -> Tensor:
        """[exercise, path]: 1 where the path is exercised."""
        flags = stops == places_like(self.knots.exercises, stops)[:, None]
        if self.knots.intervals in self.knots.exercises:
            flags[-1] &= payoff.exercise[-1] > 0
        return flags.to(self.dtype)

    @property
    def signal_engine(self) -> Engine | None:
        """The one that values an option's swaps at the knots; None for other products."""
        return self.claim._engine if isinstance(self.claim, BondClaim) else None

    def covariances(self) -> Array:
        """Of the shocks between knots, [knot - 1, rate, rate]."""
        roots = checks.plain(self.plan.roots)
        spans = [np.hstack(list(roots[a:b])) for a, b in itertools.pairwise(self.knots.places)]
        rates = roots.shape[1]
        return np.array([span @ span.T for span in spans]).reshape(-1, rates, rates)

    def step_covariances(self, directions: Array) -> Array:
        """[knot - 1, step, direction, direction]: of each step's shocks, at a pace of 1."""
        places = step_places(self.knots)
        roots = checks.plain(self.plan.roots)[places[:, :-1].clip(max=len(self.knots.grid) - 2)]
        loadings = directions[:, None] @ roots * np.diff(places)[..., None, None]
        return np.asarray(loadings @ loadings.swapaxes(2, 3))

    @cached_property
    def typical_move(self) -> float:
        """About one standard deviation of the swap over the whole tenor, by the last time."""
        model = self.model
        deviations = np.sqrt(np.square(checks.plain(self.plan.roots)).sum((0, 2)))
        phi = model.dynamics.shape.phi(checks.plain(self.plan.forwards))
        return min(float((model.accruals * model.dynamics.bonds[1:] * phi * deviations).sum()), 1.0)

    @cached_property
    def accruals(self) -> Tensor:
        """[rate, 1]"""
        return self.tensor(self.model.accruals[:, None])

    @cached_property
    def today(self) -> Tensor:
        """Today's curve, [rate, 1]."""
        return self.tensor(checks.plain(self.plan.forwards)[:, None])

    def tensor(self, values: object) -> Tensor:
        return torch.tensor(np.asarray(values), device=self.device, dtype=self.dtype)


def _engine(plan: Plan, device: torch.device, dtype: torch.dtype, **changes: Any) -> Engine:
    return Engine(dataclasses.replace(plan, **changes), device, dtype)


def _fixed_dates(model: LiborMarketModel, schedule: Schedule) -> Array:
    """Those that every grid holds."""
    times = checks.plain(schedule.times)
    return np.asarray(np.union1d(model.tenor[model.tenor < times[-1]], times))

"""A netting set's future values on common paths. docs/exposure.md has the method."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from warnings import warn

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Array
from lmmcore.errors import AccuracyWarning, InputError, naming
from lmmcore.frozen import digest
from lmmcore.methods import sampling
from lmmcore.methods.bsde.backward import BackwardBSDE
from lmmcore.methods.method import Control
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.paths import CURVES, Paths, like, places_like, rows
from lmmcore.model.stepping import Simulation, checked_simulation
from lmmcore.pricing.deflators import check_deflators
from lmmcore.products.protocol import BondFlows, Dates, Product, Schedule, resolve
from lmmcore.risk.exposure.collateral import Margin
from lmmcore.risk.exposure.ledger import BEFORE, Ledger, Places, Timeline
from lmmcore.risk.exposure.positions import Position, Scene, bond_flows
from lmmcore.risk.exposure.training import Decider, Settings, Trained, Training
from lmmcore.simulation import hardware
from lmmcore.simulation.engine import Engine, Run
from lmmcore.simulation.simulate import MAX_SEED
from lmmcore.stopping.streams import Stream

MAX_OPTIONS = 256
MAX_PATHS = 2**28
_WANTED_ERROR = 0.005  # of the peak
_MOST_DEFAULT_PATHS, _MOST_DEFAULT_WORK = 2**21, 2**32  # the second in steps of one rate
_LESSON_PATHS, _LESSON_ENTRIES = 2**14, 2**23  # the second in moments × paths
_KEPT_ENTRIES = 2**26
_POOR_POLICY = 0.05  # of the peak: the gap between an option's bounds


def learns_values(method: object) -> bool:
    return isinstance(method, BackwardBSDE) and method.implementation is method


def checked_settings(
    method: BackwardBSDE = BackwardBSDE(),
    simulation: Simulation | None = None,
    seed: int = 0,
    device: hardware.Device = None,
    dtype: torch.dtype = torch.float32,
) -> Settings:
    if not learns_values(method):
        raise InputError(
            f"method = {checks.show(method)} learns no values for exposure. Give BackwardBSDE(...)."
        )
    spot = dataclasses.replace(checked_simulation(simulation), measure="spot", sequence="philox")
    seed = checks.integer("seed", seed, 0, MAX_SEED)
    return Settings(method, spot, seed, device, hardware.checked_dtype(dtype))


class Trades:
    """Those that are flows alone; and the rest by their terms, as opposite ones cancel exactly."""

    def __init__(self, model: LiborMarketModel, products: Sequence[tuple[Any, Product]]) -> None:
        """A name may come more than once."""
        self.model = model
        self.linear: list[tuple[Any, BondFlows]] = []
        self.options: dict[str, Product] = {}
        self.holders: dict[str, list[tuple[Any, float]]] = {}
        for name, product in products:
            with naming(name):
                exercises = checks.plain(resolve(product, model).exercise_times)
                if not len(exercises) and (flows := bond_flows(product, model)):
                    self.linear.append((name, flows[0].times(product.notional)))
                    continue
                unit = dataclasses.replace(product, notional=1.0)
                key = digest(unit)
            self.options[key] = unit
            self.holders.setdefault(key, []).append((name, product.notional))
        if len(self.options) > MAX_OPTIONS:
            raise InputError(
                f"products has {len(self.options):,} different options, and the limit is "
                f"{MAX_OPTIONS}. Give a smaller netting set."
            )

    def trainings(self, settings: Settings) -> dict[str, Training]:
        tasks = {key: Training(self.model, x, settings) for key, x in self.options.items()}
        return {key: task for key, task in tasks.items() if task.needed}

    def matching(self, other: "Trades", keys: Iterable[str]) -> list[Product]:
        """The options of the trades that hold those of another set."""
        own = {name: self.options[key] for key, held in self.holders.items() for name, _ in held}
        return [own[other.holders[key][0][0]] for key in keys]

    def times(self) -> Array:
        """Those that the options need simulated."""
        each = (checks.plain(resolve(x, self.model).times) for x in self.options.values())
        return np.unique(np.concatenate([[0.0], *each]))


@dataclass(frozen=True, eq=False)
class Watch:
    """What to measure."""

    times: Array
    moments: Array
    """Of those times, in order. The first is today, and is watched."""
    watched: Places
    margin: Margin | None = None
    charges: Array | None = None
    """[adjustment, 2, watched]: its weights on the positive and the negative exposure."""


class Profile(NamedTuple):
    """Discounted means are [positive or negative, watched]."""

    mean: Array
    stderr: Array
    values: Array
    """[watched, path]: on the first paths, not discounted."""


class Measured(NamedTuple):
    profiles: list[Profile]
    """With no collateral; and then with it, if there is any."""
    adjustments: Array
    """[mean or standard error, adjustment]"""
    shares: dict[Any, Array]
    """Each trade's part of the adjustments, but for what collateral adds that is no trade's."""
    paths: int


class NettingSet:
    def __init__(
        self, trades: Trades, watch: Watch, settings: Settings, trained: Mapping[str, Trained]
    ) -> None:
        self.trades, self.watch, model = trades, watch, trades.model
        exercises = [resolve(x, model).exercise_times for x in trades.options.values()]
        # An exercise is valued just before that time's payments, whether it is watched or not.
        self.moments = np.union1d(watch.moments, np.concatenate([[], *exercises]) - BEFORE)
        self.given = np.searchsorted(self.moments, watch.moments)
        self.watched = self.given[watch.watched]
        times = np.union1d(trades.times(), watch.times)
        common = settings.problem(model, Dates(tuple(np.append(times, model.tenor[1]))))
        if model.dynamics.variance:
            check_deflators(settings.problem(model, _Bond(times[-1])))
        self.common, self.quasi = common, common.quasi_random()
        self.timeline = timeline = Timeline(model, common.knots.grid, self.moments)
        self.ledger = Ledger(timeline, [flows for _, flows in trades.linear])
        self.positions = {
            key: Position.of(x, timeline) for key, x in sorted(trades.options.items())
        }
        self.sizes = {key: math.fsum(x for _, x in held) for key, held in trades.holders.items()}
        self.gap = sum(abs(self.sizes[key]) * x.gap for key, x in trained.items())
        for key, training in trades.trainings(settings).items():
            self.positions[key].decider = Decider(training, trained[key], common.knots.grid)

    @property
    def maturity(self) -> float:
        ends = [flows.payments.max(initial=0) for _, flows in self.trades.linear]
        return float(max([*ends, *(x.maturity for x in self.positions.values())]))

    def runs(self, stream: Stream, paths: int, batch: int = 0) -> Iterator[Run]:
        streams = self.quasi.streams
        return map(
            self.quasi.engine.drawn, streams.pieces(streams.run(stream, paths, batch), self._most)
        )

    def scene(self, run: Run, engine: Engine, double: bool = False) -> Scene:
        model = self.trades.model
        fields = engine.run(run, [*CURVES, *(["variance"] if model.variance else [])])
        if double:
            fields = {name: x.double() for name, x in fields.items()}
        paths = Paths(model, checks.tensor(self.timeline.grid), **fields)
        deflators = rows(fields["deflators"].T, self.timeline.places).double()
        bonds = self.timeline.bonds(fields["forwards"])
        if (deflators < 1e-30).any():  # rates have exploded, and a quantile still counts that path
            deflators = self.timeline.deflators(bonds)
        return Scene(run, paths, bonds, deflators)

    def learn(self, control: Control) -> None:
        """Options take their turns in groups, whose lessons fit in memory together."""
        paths = int(
            np.clip(2 ** int(math.log2(_LESSON_ENTRIES / len(self.moments))), 2048, _LESSON_PATHS)
        )
        positions, count = (
            [*self.positions.values()],
            max(_LESSON_ENTRIES // (paths * len(self.moments)), 1),
        )
        with control.bar("Values", len(positions), "option") as bar, torch.no_grad():
            for start in range(0, len(positions), count):
                group = positions[start : start + count]
                scenes = (self.scene(x, self.quasi.engine) for x in self.runs(Stream.FIT, paths, 1))
                lessons = [[x.lesson(scene) for x in group] for scene in scenes]
                for position, own in zip(group, zip(*lessons, strict=True), strict=True):
                    position.learn(own)
                bar.update(len(group))

    def exposures(
        self, learned: Tensor, earned: Tensor, deflators: Tensor
    ) -> list[tuple[Tensor, Tensor]]:
        """As `Measured.profiles`: the learned exposure [watched, path], and the one to average.

        The first only chooses the side of zero, so its errors count to second order. But collateral
        is called on a learned value, and only another learned value cancels that one's error.
        """
        found = [(rows(learned, self.watched), rows(earned, self.watched))]
        if (margin := self.watch.margin) is None:
            return found
        ((value, amount),) = found
        values = rows(learned / deflators, self.given)
        held = (margin.held(values) + margin.independent_amount) * rows(deflators, self.watched)
        calling = rows(values, margin.called).abs() >= margin.threshold + margin.minimum_transfer
        return [*found, (value - held, torch.where(calling, value, amount) - held)]

    def slopes(self, exposure: Tensor) -> Tensor:
        """[adjustment, watched, path]: each one's derivative to the exposure."""
        assert self.watch.charges is not None
        positive, negative = like(self.watch.charges[..., None], exposure).unbind(1)
        return torch.where(exposure > 0, positive, negative)

    def measure(self, paths: int | None, fewest: int, control: Control) -> Measured:
        """Quantiles take the first `fewest` paths, which by default are run and may be enough."""
        found = _Tally(self, fewest).run(paths or fewest, control)
        work = len(self.timeline.grid) * len(self.timeline.last) * (1 + len(self.positions))
        most = min(_MOST_DEFAULT_PATHS, 2 ** int(math.log2(_MOST_DEFAULT_WORK / work)))
        while paths is None and (error := _relative_error(found)) > _WANTED_ERROR:
            if found.paths >= most:
                message = f"The standard error is {error:.2%} of the peak on {found.paths:,} paths."
                warn(f"{message} Give more, with paths=.", AccuracyWarning, stacklevel=3)
                break
            more = found.paths * 2 ** math.ceil(2 * math.log2(error / _WANTED_ERROR))
            found = _Tally(self, fewest).run(min(more, most), control)
        if self.gap > _POOR_POLICY * (peak := np.abs(found.profiles[0].mean).max()) > 0:
            warn(
                f"The learned values rest on exercise rules that may cost {self.gap / peak:.0%} of "
                "the peak exposure. Raise the method's iterations.",
                AccuracyWarning,
                stacklevel=3,
            )
        return found

    @property
    def _most(self) -> int | None:
        return None if self.common.device.type == "cuda" else 1024


@dataclass(frozen=True, eq=False)
class _Bond(Product):
    """The longest, to check the deflator by."""

    time: float

    def schedule(self, model: LiborMarketModel) -> Schedule:
        weights = np.eye(len(model.tenor))[-1:]
        return Schedule(exercise_times=[self.time], exercise_weights=weights)


class _Tally:
    """One run's sums."""

    def __init__(self, netted: NettingSet, kept_paths: int) -> None:
        self.netted, self.kept = netted, list[Array]()
        self.room = min(kept_paths, _KEPT_ENTRIES // len(netted.watched))
        self.of_linear: Any = 0.0
        self.of_options: dict[str, Any] = dict.fromkeys(netted.positions, 0.0)
        trades = netted.trades
        names = [
            name for name, _ in [*trades.linear, *(x for y in trades.holders.values() for x in y)]
        ]
        self.names = dict.fromkeys(names)
        self.sharing = netted.watch.charges is not None and len(self.names) > 1

    def run(self, paths: int, control: Control) -> Measured:
        netted = self.netted
        self.problem = netted.common if paths % sampling.SCRAMBLES else netted.quasi
        means = sampling.average(
            self.problem, Stream.EXPOSURE, paths, self._measure, control, most=netted._most
        )
        values, count = np.concatenate(self.kept, 2), len(netted.watched)
        both, profiles = np.stack([means.mean, means.stderr]), []
        for own in values:
            (mean, stderr), both = both[:, : 2 * count].reshape(2, 2, -1), both[:, 2 * count :]
            # Today there is one value, and no regression need say on which side of zero it lies.
            own[0] = today = mean[:, 0].sum()
            stderr[:, 0] = np.array([today > 0, today < 0]) * stderr[:, 0].max()
            mean[:, 0] = today
            profiles.append(
                Profile(mean.clip([[0], [-np.inf]], [[np.inf], [0]]) + 0.0, stderr, own)
            )
        shares = {name: np.zeros(both.shape[1]) for name in self.names}
        if self.sharing:
            linear = np.array([netted.ledger.shares(x) for x in self.of_linear]).T / paths
            for (name, _), share in zip(netted.trades.linear, linear, strict=True):
                shares[name] += share
            for key, holders in netted.trades.holders.items():
                for name, size in holders:
                    shares[name] += size * self.of_options[key] / paths
        return Measured(profiles, both, shares, means.paths)

    def _measure(self, run: Run) -> Tensor:
        netted, engine = self.netted, self.problem.engine
        scene = netted.scene(engine.drawn(run), engine)
        learned = netted.ledger.by_moment(netted.ledger.values(scene.bonds))
        earned, own = learned.clone(), {}
        for key, position in netted.positions.items():
            value, amount = position.values(position.look(scene))
            learned.add_(value, alpha=netted.sizes[key])
            earned.add_(amount, alpha=netted.sizes[key])
            if self.sharing:
                own[key] = (value if netted.watch.margin else amount).float()
        exposures = netted.exposures(learned, earned, scene.deflators)
        if self.room > 0:
            values = torch.stack([x for x, _ in exposures]) / rows(scene.deflators, netted.watched)
            self.kept.append(values[..., : self.room].float().cpu().numpy())
            self.room -= run.paths
        found = []
        for value, amount in exposures:
            positive = amount * (value > 0)
            found += [positive, amount - positive]
        if netted.watch.charges is not None:
            found.append(like(netted.watch.charges, learned).flatten(1) @ torch.cat(found[-2:]))
        if self.sharing:
            self._share(scene, learned, exposures[-1][0], own)
        return torch.cat(found)

    def _share(
        self, scene: Scene, learned: Tensor, exposure: Tensor, own: dict[str, Tensor]
    ) -> None:
        """A trade takes its own value where the set's counts, and its part of the collateral."""
        netted, slopes = self.netted, self.netted.slopes(exposure)
        weights = slopes.new_zeros(len(slopes), *learned.shape)
        weights.index_add_(1, places_like(netted.watched, slopes), slopes)
        if (margin := netted.watch.margin) is not None:
            values, called = learned / scene.deflators, netted.given[margin.called]
            held = margin.held(rows(values, netted.given))
            part = (held / rows(values, called)).nan_to_num_(0).clamp_(0, 1)
            part *= rows(scene.deflators, netted.watched) / rows(scene.deflators, called)
            weights.index_add_(1, places_like(called, slopes), -slopes * part)
        self.of_linear += np.array([netted.ledger.weighed(x, scene.bonds) for x in weights])
        for key, values in own.items():
            self.of_options[key] += checks.plain(weights.flatten(1) @ values.flatten().double())


def _relative_error(found: Measured) -> float:
    """Positive exposure, which CVA rests on, is held to its own peak; negative to the larger."""
    profile = found.profiles[-1]
    peaks = np.maximum.accumulate(np.abs(profile.mean).max(1))
    # Where the set is nearly always on one side, the other is not worth every path there is.
    return float((profile.stderr.max(1) / peaks.clip(min=0.01 * peaks[1] + 1e-300)).max())

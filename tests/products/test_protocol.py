"""Products that a user might write, through both methods."""

import inspect
import json
import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import torch

import lmmcore as lmm
from examples.snowball import CallableSnowball
from lmmcore import frozen
from lmmcore.simulation.engine import Run
from lmmcore.stopping.problem import Problem
from lmmcore.stopping.streams import Stream
from tests.products.test_callables import CALLS, COUPONS, METHODS, make_model, meet

pytestmark = pytest.mark.filterwarnings("ignore::lmmcore.AccuracyWarning")


@dataclass(frozen=True, eq=False)
class OwnBermudan(lmm.Product):
    """The payer from `CALLS` to year 3: by its exercise value, or by the flows that follow."""

    strike: float
    closed_form: bool
    sold: bool = False

    def schedule(self, model):
        return lmm.Schedule(times=model.tenor[:7], exercise_times=CALLS, issuer_exercises=self.sold)

    def cash_flows(self, paths):
        sign = -1 if self.sold else 1
        if self.closed_form:
            bonds = [paths.bonds(t)[:, round(2 * t) : 7] for t in CALLS]
            swaps = [b[:, 0] - b[:, -1] - self.strike / 2 * b[:, 1:].sum(1) for b in bonds]
            return lmm.CashFlows(exercise=sign * torch.stack(swaps, 1))
        ends, paid = paths.indices(paths.model.tenor[1:7]), torch.zeros_like(paths.deflators)
        paid[:, ends] = (paths.forwards[:, -1, :6] - self.strike) / 2 * paths.deflators[:, ends]
        return lmm.CashFlows(after_exercise=sign * paid)


@pytest.fixture(scope="module")
def bermudan():
    option = lmm.BermudanSwaption("payer", 0.038, CALLS, 3)
    return lmm.price(make_model(), option, method=METHODS["bsde"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("closed_form", "sold", "measure"), [(True, True, "spot"), (False, False, "terminal")]
)
def test_a_users_bermudan_is_the_built_in_one(bermudan, method, closed_form, sold, measure):
    option, sign = OwnBermudan(0.038, closed_form, sold), -1 if sold else 1
    simulation = lmm.Simulation(measure=measure)
    result = lmm.price(make_model(), option, method=METHODS[method], simulation=simulation)
    assert meet(result, bermudan, scale=sign)
    assert np.ptp(result.interval) < 0.1 * bermudan.price
    assert result.price == (result.upper if sold else result.lower).value
    np.testing.assert_allclose(result.delta, sign * bermudan.delta, atol=0.02)


def snowball_in_numpy(paths, first_coupon, step):
    """[path, period]: deflated coupons."""
    fixings, coupons = paths.forwards[:, -1].numpy(), [np.full(len(paths.forwards), first_coupon)]
    for fixing in fixings.T[1:]:
        coupons.append(np.maximum(coupons[-1] + step - fixing, 0))
    return np.transpose(coupons) / 2 / np.cumprod(1 + fixings / 2, 1)


def test_the_snowball_is_priced_alike_by_both_methods_and_below_simple_calls():
    model, trade = make_model(factors=2), CallableSnowball(0.05, 0.036, 2)
    first, second = (lmm.price(model, trade, method=m, greeks=()) for m in METHODS.values())
    assert meet(first, second)
    assert np.ptp(first.interval) < 10e-4

    paths = lmm.simulate(model, 20_000, times=[4], seed=1, keep=("forwards",))
    coupons = snowball_in_numpy(paths, 0.05, 0.036).cumsum(1)
    on_one_date = coupons + [model.discount(t) for t in model.tenor[1:]]
    foresight = (coupons + 1 / np.cumprod(1 + paths.forwards[:, -1].numpy() / 2, 1))[:, 1:].min(1)
    assert foresight.mean() < first.interval[0]
    assert first.interval[1] < on_one_date[:, 1:].mean(0).min()
    with pytest.raises(lmm.InputError, match="more of its past"):
        first.hedge(1, model.forwards)


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize(
    "trade",
    [CallableSnowball(0.05, 0.036, 2), lmm.CallableNote(COUPONS["range"], [1, 1.3, 2], 3)],
    ids=["snowball", "range"],
)
def test_a_restart_on_the_same_normals_continues_each_path(trade, measure):
    simulation = lmm.Simulation(measure=measure, steps_per_period=2)
    problem = Problem(make_model(), trade, simulation, 0, torch.device("cpu"), torch.float64)
    steps, _, factors = problem.plan.roots.shape
    normals = torch.tensor(np.random.default_rng(0).standard_normal((5, steps, factors)))
    whole = problem.sample(Run(5, normals=normals), noise=True)
    knot = problem.knots.exercises[1]
    time = problem.knots.places[knot]
    twice = normals[:, time:].repeat_interleave(2, 0)
    run = Run(10, 0, Stream.INNER, time, whole.state(knot), 2, twice)
    rest = problem.sample(run, noise=True, past=whole.paths)
    torch.testing.assert_close(rest.payoff.stopped[:, 1::2], whole.payoff.stopped[knot:])
    torch.testing.assert_close(rest.signals[..., ::2], whole.signals[knot:])


def test_the_manual_shows_the_example_as_it_is():
    manual = Path(__file__).parents[2] / "docs" / "products.md"
    assert inspect.getsource(CallableSnowball) in manual.read_text(encoding="utf-8")


def test_a_users_product_is_plain_data():
    trade = CallableSnowball(0.05, 0.036, 2, notional=-3)
    assert frozen.from_data(json.loads(json.dumps(trade.to_dict()))) == trade
    assert pickle.loads(pickle.dumps(trade)) == trade


@dataclass(frozen=True, eq=False)
class Faulty(lmm.Product):
    fault: str

    def schedule(self, model):
        return lmm.Schedule(times=[2], exercise_times=[1])

    def cash_flows(self, paths):
        ones = torch.ones_like(paths.deflators)
        return {
            "transposed": lambda: lmm.CashFlows(flows=ones.T),
            "every time": lambda: lmm.CashFlows(exercise=ones),
            "flat state": lambda: lmm.CashFlows(flows=ones, state=ones),
            "numbers": lambda: lmm.CashFlows(flows=ones, futile=ones[:, :1]),
            "empty": lmm.CashFlows,
            "bare": lambda: ones,
            "no date": lambda: paths.bonds(0.7),
        }[self.fault]()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("transposed", "flows = .* Give a tensor of shape"),
        ("every time", r"exercise = .* shape \(\d+, 1\)"),
        ("flat state", r"state = .*, k\)"),
        ("numbers", "futile has dtype"),
        ("empty", "pay nothing"),
        ("bare", "is not a CashFlows"),
        ("no date", "t = 0.7 was not simulated"),
    ],
)
def test_a_faulty_product_is_refused(fault, message):
    with pytest.raises(lmm.InputError, match=message):
        lmm.price(make_model(), Faulty(fault))

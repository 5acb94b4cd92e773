from dataclasses import replace

import numpy as np
import pytest
import torch

import lmmcore as lmm
from lmmcore import _core
from lmmcore.model.paths import FIELDS
from lmmcore.simulation.engine import Engine, Run
from lmmcore.simulation.plan import Plan
from tests import variants
from tests.variants import FORWARDS, LOCALS, OPTION, TENOR, every_variant


def leaf(values):
    return torch.tensor(values, dtype=torch.float64, requires_grad=True)


def summarise(model, simulation, dtype=torch.float64):
    """One fixed, random mix of each field, which keeps the Jacobian small."""
    paths = lmm.simulate(model, 19, product=OPTION, simulation=simulation, dtype=dtype)
    random = np.random.default_rng(2)
    fields = [getattr(paths, field) for field in FIELDS]
    return torch.stack([(x * torch.tensor(random.normal(size=x.shape))).sum() for x in fields])


@every_variant
@pytest.mark.parametrize("options", [{}, {"fixing": "arrears"}, {"variance": variants.VARIANCE}])
def test_gradcheck_to_forwards_and_to_every_root(local, measure, scheme, options):
    phi, scale = LOCALS[local]
    random = np.random.default_rng(0)
    base = torch.tensor(random.normal(0, 0.1 * scale, (7, 7, 5)))
    base[:, :, 2] = 0  # a zero loading has a gradient too
    directions = torch.tensor(random.normal(size=(7, 7, 5, 3)))

    def outputs(forwards, moves):
        loadings = lmm.FactorLoadings(base + directions @ moves)
        model = lmm.LiborMarketModel(TENOR, forwards, loadings, local_volatility=phi, **options)
        return summarise(model, lmm.Simulation(1, scheme, measure))

    inputs = (leaf(FORWARDS), leaf([0.0, 0.0, 0.0]))
    assert torch.autograd.gradcheck(outputs, inputs, eps=1e-7, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("factors", [None, 1, 2, 3])
@pytest.mark.parametrize("sequence", ["philox", "sobol"])
def test_gradcheck_to_a_volatility_parameter(factors, sequence):
    def outputs(level):
        model = variants.model(level=level, factors=factors)
        return summarise(model, lmm.Simulation(2, sequence=sequence))

    assert torch.autograd.gradcheck(outputs, leaf(0.2), atol=1e-7, rtol=1e-6)


@pytest.mark.parametrize("measure", ["spot", "terminal"])
@pytest.mark.parametrize("scheme", ["predictor-corrector", "euler"])
def test_kept_times_and_the_gradient_to_the_shifts(measure, scheme):
    model = variants.model("falling", factors=2, variance=variants.VARIANCE)
    simulation = lmm.Simulation(3, scheme, measure)
    plan = Plan.fixed(model, simulation, model.dynamics.grid(simulation, [2.0]))
    kept, names = [1, 3, 4, 9, 12], FIELDS[:4]

    def fields(**changes):
        engine = Engine(replace(plan, **changes), torch.device("cpu"), torch.float64)
        return list(engine.run(Run(5), names).values())

    every, some = fields(), fields(kept_times=kept)
    expected = [x[:, kept] for x in every[:2]]
    expected += [x.cumsum(1)[:, np.subtract(kept, 1)].diff(dim=1) for x in every[2:]]
    torch.testing.assert_close(some, expected, rtol=0, atol=1e-14)

    def outputs(shifts, forwards, scale):
        found = fields(shifts=shifts, forwards=forwards, roots=scale * plan.roots, kept_times=kept)
        return torch.stack([(x.flatten() * torch.arange(x.numel()).cos()).sum() for x in found])

    inputs = leaf(plan.shifts.tolist()), leaf(FORWARDS), leaf(1.0)
    assert torch.autograd.gradcheck(outputs, inputs, eps=1e-6, atol=1e-7, rtol=1e-6)


def test_gradcheck_where_cev_rates_are_absorbed():
    def model(level):
        volatility, correlation = lmm.ConstantVolatility(level), lmm.ExponentialCorrelation(0.3)
        return lmm.LiborMarketModel(
            TENOR, FORWARDS, volatility, correlation, local_volatility=lmm.CEV(0.3)
        )

    simulation = lmm.Simulation(1)
    assert (lmm.simulate(model(0.06), 19, simulation=simulation).forwards == 0).any()
    assert torch.autograd.gradcheck(lambda x: summarise(model(x), simulation), leaf(0.06), eps=1e-8)


@pytest.mark.parametrize("name", _core.instruction_sets())
@pytest.mark.parametrize("local", LOCALS)
def test_single_precision_gradients_agree_with_double(name, local, monkeypatch):
    def gradient(dtype):
        forwards, level = leaf(FORWARDS), leaf(0.2)
        model = variants.model(local, forwards=forwards, level=level)
        summarise(model, lmm.Simulation(2), dtype).sum().backward()
        return np.append(forwards.grad, level.grad)

    expected = gradient(torch.float64)
    monkeypatch.setenv("LMMCORE_INSTRUCTION_SET", name)
    np.testing.assert_allclose(gradient(torch.float32), expected, atol=2e-5 * abs(expected).max())


def test_giles_and_glasserman_benchmark():
    """The LIBOR example of "Smoking adjoints" (2006), on the path whose normals are all 0.3."""
    tenor, forwards, volatility = np.arange(81) / 4, leaf(np.full(80, 0.05)), leaf(0.2)
    model = lmm.LiborMarketModel(tenor, forwards, lmm.FactorLoadings(volatility.expand(80, 80, 1)))
    total = sum(
        lmm.simulate(
            model,
            1,
            product=lmm.EuropeanSwaption("payer", strike, 10, 10 + quarters / 4, notional=100),
            simulation=lmm.Simulation(1, "euler"),
            normals=np.full((1, 40, 1), 0.3),
            dtype=torch.float64,
        ).intrinsic.sum()
        for quarters in (4, 8, 20, 28, 40)
        for strike in (0.045, 0.05, 0.055)
    )
    total.backward()
    found = [total.item(), *forwards.grad[[0, 39, 40, 79]], volatility.grad]
    expected = [224.32331, -55.388472, -129.04425, 338.10699, 21.348143, 917.5613]
    np.testing.assert_allclose(found, expected, rtol=1e-7)

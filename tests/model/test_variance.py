"""The variance factor: its law, exact prices under it, and bad input."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import lmmcore as lmm
from lmmcore.market.data.smiles import density, time_value
from tests import heston, variants

SOBOL = lmm.Simulation(sequence="sobol")


@pytest.mark.parametrize("sequence", ["philox", "sobol"])
@pytest.mark.parametrize(("kappa", "eta"), [(0.35, 1.3), (0, 2), (3, 0.2)])
def test_the_variance_has_its_exact_moments_and_the_shocks_are_normal_given_it(
    kappa, eta, sequence
):
    model, count = heston.model(4, kappa, eta), 2**15
    simulation = lmm.Simulation(2, sequence=sequence)
    paths = lmm.simulate(model, count, simulation=simulation, dtype=torch.float64)
    levels, times = paths.variance.numpy(), paths.times.numpy()
    exact = eta**2 * (-np.expm1(-2 * kappa * times) / (2 * kappa) if kappa else times)
    normals = (
        paths.shocks[..., -1].numpy()
        / 0.11
        / np.sqrt(((levels[:, 1:] + levels[:, :-1]) / 2).clip(1e-10) / 2)
    )
    errors = [levels - 1, (levels - 1) ** 2 - exact, normals, normals**2 - 1, normals**4 - 3]
    errors += [normals[:, 1:] * normals[:, :-1], (normals**2 - 1) * levels[:, 1:]]
    for x in errors:
        assert (np.abs(x.mean(0)) <= 4.5 * x.std(0) / count**0.5).all()


@pytest.mark.parametrize(
    "case",
    [pytest.param(x, marks=() if x[6] <= 2 else pytest.mark.release) for x in heston.CAPLETS],
    ids=str,
)
def test_caplets_at_the_default_steps_are_hestons(case):
    forward, accrual, shift, sigma, kappa, eta, expiry, strike, quote = case
    rates = round(expiry / accrual) + 1
    model = lmm.LiborMarketModel(
        np.arange(rates + 1) * accrual,
        [forward] * rates,
        lmm.FactorLoadings(np.full((rates, rates, 1), sigma)),
        local_volatility=lmm.Displaced(shift),
        variance=lmm.StochasticVariance(kappa, eta),
    )
    side = "payer" if strike >= forward else "receiver"
    option = lmm.EuropeanSwaption(side, strike, expiry, expiry + accrual)
    found = lmm.price(model, option, method=lmm.MonteCarlo(2**19), simulation=SOBOL, greeks=())
    annuity, deviation = accrual * model.discount(expiry + accrual), quote / 1e4 * expiry**0.5
    vega = 1e-4 * annuity * expiry**0.5 * density((strike - forward) / deviation)
    assert abs(found.price - annuity * time_value(strike - forward, deviation)) < 0.3 * vega


@pytest.mark.parametrize("local", variants.LOCALS)
@pytest.mark.parametrize(("measure", "fixing"), [("spot", "arrears"), ("terminal", "advance")])
def test_deflated_bonds_are_martingales(local, measure, fixing):
    model = variants.model(local, factors=2, fixing=fixing, variance=variants.VARIANCE)
    simulation = lmm.Simulation(measure=measure)
    paths = lmm.simulate(model, 2**14, times=[2], simulation=simulation, dtype=torch.float64)
    bonds = paths.bonds(2).numpy()[:, 4:]
    errors = bonds.mean(0) - [model.discount(t) for t in model.tenor[4:]]
    assert (np.abs(errors) <= 4 * bonds.std(0) / 128 + 1e-12).all()


def test_with_no_volatility_it_is_the_model_without_it():
    still = heston.model(4, eta=0)
    option, method = (
        lmm.BermudanSwaption("payer", 0.04, [1, 2, 3], 4),
        lmm.BackwardBSDE(iterations=30),
    )
    a, b = (
        lmm.price(x, option, method=method, greeks=("delta", "vega"))
        for x in (still, replace(still, variance=None))
    )
    assert (a.price, a.interval) == (b.price, b.interval) and (a.vega == b.vega).all()
    assert a.variance_delta == {"mean_reversion": 0, "volatility": 0} and b.variance_delta is None
    assert (lmm.simulate(still, 3).variance == 1).all()
    np.testing.assert_array_equal(
        a.hedge(1, still.forwards, variance=1), b.hedge(1, still.forwards)
    )


@pytest.mark.release
@pytest.mark.filterwarnings("ignore::lmmcore.AccuracyWarning")
def test_a_wild_variance_over_thirty_years_holds_parity():
    model, options = heston.model(30, eta=3), {"method": lmm.MonteCarlo(2**15), "greeks": ()}
    payer, receiver = (
        lmm.price(model, lmm.EuropeanSwaption(x, 0.04, 20, 30), **options)
        for x in ("payer", "receiver")
    )
    assert (
        abs(payer.price - receiver.price) < 4 * (payer.stderr + receiver.stderr) < 0.2 * payer.price
    )


def test_a_variance_that_drives_gaussian_rates_too_far_is_named():
    model = replace(heston.model(30, 0.1, 1.5, shift=1.0), volatility=lmm.ConstantVolatility(0.025))
    with pytest.raises(lmm.InputError, match=r"volatility, 1\.5, drives rates"):
        lmm.price(
            model, lmm.EuropeanSwaption("receiver", 0.04, 20, 30), simulation=lmm.Simulation(1)
        )


def test_a_falling_volatility_must_leave_bonds_positive():
    falling = lmm.Displaced([-0.14] * 10, slope=[-10] * 10)
    calm = replace(heston.model(), local_volatility=lmm.Displaced(0.05), variance=None)
    calm = replace(calm, local_volatility=falling, volatility=lmm.ConstantVolatility(0.01))
    with pytest.raises(lmm.InputError, match="bond prices turn negative"):
        replace(calm, variance=lmm.StochasticVariance(0.35, 1.3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lmm.StochasticVariance(0.3, -1), "volatility = -1 is negative"),
        (lambda: lmm.StochasticVariance(0.3, 130), "probably in percent.*such as 1.3"),
        (lambda: lmm.StochasticVariance(35, 1.3), "mean_reversion = 35 is probably in percent"),
        (lambda: lmm.StochasticVariance(float("nan"), 1), "mean_reversion"),
        (lambda: replace(heston.model(), variance=(0.3, 1.3)), "StochasticVariance"),
        (lambda: lmm.simulate(variants.model(), 2, keep="variance"), "Give the model a"),
        (lambda: lmm.simulate(heston.model(2), 2, normals=np.zeros((2, 9, 1))), "shape"),
        (
            lambda: replace(heston.model(2), local_volatility=lmm.Displaced(0.1, [1, -1])),
            "negative slope",
        ),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(lmm.InputError, match=message):
        build()

"""Small models that between them take every branch of the kernel."""

import itertools

import numpy as np
import pytest

import lmmcore as lmm

TENOR = np.array([0, 0.5, 1.1, 1.5, 2.0, 2.6, 3.0, 3.5])
FORWARDS = np.array([0.02, 0.025, 0.031, 0.028, 0.035, 0.04, 0.038])
# Each local volatility, with the scale that makes its volatility about 25% lognormal.
LOCALS = {
    "lognormal": (lmm.Lognormal(), 1.0),
    "displaced": (lmm.Displaced(np.linspace(0.02, 0.05, 7), slope=0.6), 0.8),
    "falling": (lmm.Displaced([0.1, -0.2] * 3 + [0.05], slope=[1, -0.7] * 3 + [2]), 0.2),
    "cev": (lmm.CEV(0.5), 0.18),
    "lcev": (lmm.LCEV(0.4, 0.03), 0.12),
}
VARIANCE = lmm.StochasticVariance(0.4, 2.0)  # it often rests at zero
OPTION = lmm.BermudanSwaption("payer", 0.033, [0.5, 0.9, 2.0, 2.6], 3.0, notional=-3)

every_variant = pytest.mark.parametrize(
    ("local", "measure", "scheme"),
    list(itertools.product(LOCALS, ["spot", "terminal"], ["predictor-corrector", "euler"])),
)


def model(local="lognormal", *, forwards=FORWARDS, level=0.2, **options):
    phi, scale = LOCALS[local]
    volatility = lmm.HumpedVolatility(0.3, 1.2, level, -0.02, scale)
    correlation = lmm.ExponentialCorrelation(0.3)
    return lmm.LiborMarketModel(
        TENOR, forwards, volatility, correlation, local_volatility=phi, **options
    )

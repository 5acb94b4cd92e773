"""Prices under a stochastic variance, from outside the project or by a Fourier integral."""

import numpy as np
from scipy import integrate

import lmmcore as lmm

# From QuantLib 1.44's AnalyticHestonEngine, on a flat curve:
# forward, accrual, shift, sigma, kappa, eta, expiry, strike, normal volatility in bp.
CAPLETS = [
    (0.04, 0.5, 0.03, 0.14, 1.0, 0.8, 1, 0.04, 96.62559),
    (0.04, 0.5, 0.03, 0.14, 1.0, 0.8, 5, 0.02, 82.98941),
    (0.04, 0.5, 0.03, 0.14, 1.0, 0.8, 5, 0.04, 96.536),
    (0.04, 0.5, 0.03, 0.14, 1.0, 0.8, 5, 0.06, 110.51916),
    (0.04, 1.0, 0.08, 0.085, 0.33, 1.3, 1, 0.025, 101.23786),
    (0.04, 1.0, 0.08, 0.085, 0.33, 1.3, 1, 0.055, 112.7203),
    (0.04, 1.0, 0.08, 0.085, 0.33, 1.3, 5, 0.04, 92.44476),
    (0.04, 1.0, 0.08, 0.085, 0.33, 1.3, 9, 0.065, 108.03795),
    (0.03, 0.5, 0.03, 0.15, 0.1, 1.5, 2, 0.03, 77.82506),
    (0.03, 0.5, 0.03, 0.15, 0.1, 1.5, 10, 0.01, 68.49482),
    (0.03, 0.5, 0.03, 0.15, 0.1, 1.5, 10, 0.03, 67.46067),
    (0.03, 0.5, 0.03, 0.15, 0.1, 1.5, 10, 0.06, 102.74223),
    (-0.002, 0.5, 0.03, 0.2, 0.75, 1.75, 0.5, -0.002, 53.34529),
    (-0.002, 0.5, 0.03, 0.2, 0.75, 1.75, 3, -0.0095, 47.18917),
    (-0.002, 0.5, 0.03, 0.2, 0.75, 1.75, 3, 0.008, 64.09494),
    (-0.002, 0.5, 0.03, 0.2, 0.75, 1.75, 7, -0.002, 52.15462),
    (0.05, 0.25, 0.0, 0.2, 0.5, 0.6, 0.25, 0.05, 99.61606),
    (0.05, 0.25, 0.0, 0.2, 0.5, 0.6, 2, 0.035, 84.52389),
    (0.05, 0.25, 0.0, 0.2, 0.5, 0.6, 2, 0.07, 119.18269),
    (0.05, 0.25, 0.0, 0.2, 0.5, 0.6, 5, 0.05, 97.54599),
    (0.025, 1.0, 0.3, 0.025, 0.2, 1.0, 5, 0.005, 80.50674),
    (0.025, 1.0, 0.3, 0.025, 0.2, 1.0, 20, 0.0, 75.42562),
    (0.025, 1.0, 0.3, 0.025, 0.2, 1.0, 20, 0.025, 75.2161),
    (0.025, 1.0, 0.3, 0.025, 0.2, 1.0, 20, 0.055, 82.71505),
]
# Bounds in bp from a separate prototype, for `model()` at four steps a year; standard errors 0.05.
BERMUDANS = {("payer", 0.04): (444.31, 445.15), ("receiver", 0.025): (129.51, 130.25)}


def model(years=10, kappa=0.35, eta=1.3, shift=0.05, **options):
    return lmm.LiborMarketModel(
        np.arange(years + 1),
        [0.04] * years,
        lmm.ConstantVolatility(0.11 * 0.09 / (0.04 + shift)),
        lmm.ExponentialCorrelation(0.05, distance="time"),
        local_volatility=lmm.Displaced(shift),
        variance=lmm.StochasticVariance(kappa, eta),
        **{"factors": min(3, years - 1)} | options,
    )


def call(level, strike, sigma, kappa, eta, years):
    """On a lognormal with that variance, by Lewis's integral of the bond price of Cox et al."""

    def integrand(u):
        rate = (u * u + 0.25) * sigma**2 / 2
        gamma = np.sqrt(kappa**2 + 2 * eta**2 * rate)
        gone = -np.expm1(-gamma * years)
        below = 2 * gamma + (kappa - gamma) * gone
        log = 2 * kappa / eta**2 * (np.log(2 * gamma / below) + (kappa - gamma) * years / 2)
        return (
            np.exp(log - 2 * rate * gone / below)
            * np.cos(u * np.log(level / strike))
            / (u * u + 0.25)
        )

    found, _ = integrate.quad(integrand, 0, 200 / sigma / years**0.5, limit=2000, epsabs=1e-12)
    return level - np.sqrt(level * strike) / np.pi * found


def caplet(strike, expiry, kappa=0.35, eta=1.3):
    """In `model()`."""
    return call(0.09, strike + 0.05, 0.11, kappa, eta, expiry) / 1.04 ** (expiry + 1)

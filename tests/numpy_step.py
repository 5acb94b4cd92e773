"""The step in plain NumPy, with the drift in covariance form. It shares no code with the engine."""

import numpy as np
from scipy import special

import lmmcore as lmm


def variance_paths(variance, times, normals):
    """Andersen's scheme as he prints it, [path, time]."""
    kappa, eta, levels = variance.mean_reversion, variance.volatility, [np.ones(len(normals))]
    for length, z in zip(np.diff(times), normals.T, strict=True):
        decay = np.exp(-kappa * length)
        mean = 1 + (levels[-1] - 1) * decay
        psi = eta**2 * (1 - decay) / kappa * (levels[-1] * decay + (1 - decay) / 2) / mean**2
        ratio = 2 / psi.clip(max=1.5)
        b2 = ratio - 1 + np.sqrt(ratio * (ratio - 1))
        p = (psi - 1) / (psi + 1)
        exponential = mean / (1 - p) * np.log((1 - p) / special.ndtr(-z)).clip(0)
        levels.append(np.where(psi <= 1.5, mean / (1 + b2) * (b2**0.5 + z) ** 2, exponential))
    return np.stack(levels, 1)


def phi_and_slope(local, rates):
    if isinstance(local, lmm.Lognormal):
        return rates, np.ones_like(rates)
    if isinstance(local, lmm.Displaced):
        return local.slope * (rates + local.shift), local.slope + 0 * rates
    epsilon = getattr(local, "epsilon", 1e-300)
    per_rate = np.maximum(rates, epsilon) ** (local.power - 1)
    return rates * per_rate, np.where(rates > epsilon, local.power, 1) * per_rate


def evolve(model, simulation, times, roots, normals):
    """The fields of Paths, with the deflated bonds [path, time, date] in place of intrinsic."""
    local, tau, n = model.local_volatility, model.accruals, len(model.accruals)
    ones = np.ones((n, n))
    mask = np.tril(ones) if simulation.measure == "spot" else -np.triu(ones, 1)

    def move(rates, x, variance):
        phi, slope = phi_and_slope(local, rates)
        return phi / slope * np.expm1(slope * x - slope**2 * variance / 2)

    def end(rates, x, variance):
        moved = rates + move(rates, x, variance)
        return moved.clip(min=0) if isinstance(local, lmm.CEV | lmm.LCEV) else moved

    def drift(rates, covariance):
        return (tau * phi_and_slope(local, rates)[0] / (1 + tau * rates)) @ (mask * covariance).T

    curves, shocks, increments = [np.tile(model.forwards, (len(normals), 1))], [], []
    levels = np.ones((len(normals), len(times)))
    if model.variance:
        levels = variance_paths(model.variance, times, normals[..., -1])
    for step, root in enumerate(roots):
        pace = levels[:, step : step + 2].mean(1, keepdims=True).clip(1e-10)
        rates, covariance = curves[-1], root @ root.T
        shock = pace**0.5 * normals[:, step, : root.shape[1]] @ root.T
        variance, mu = pace * np.diag(covariance), pace * drift(rates, covariance)
        if simulation.scheme == "predictor-corrector":
            mu = (mu + pace * drift(end(rates, shock + mu, variance), covariance)) / 2
        curves.append(end(rates, shock + mu, variance))
        shocks.append(shock)
        increments.append(move(rates, shock, variance))

    forwards = np.stack(curves, 1)
    bonds = np.cumprod(
        np.pad(1 / (1 + tau * forwards), [(0, 0), (0, 0), (1, 0)], constant_values=1), 2
    )
    if simulation.measure == "terminal":
        bonds *= bonds[:, :1, -1:] / bonds[:, :, -1:]
    deflators = [
        [np.exp(np.interp(t, model.tenor, np.log(row))) for t, row in zip(times, path, strict=True)]
        for path in bonds
    ]
    return {
        "forwards": forwards,
        "deflators": np.array(deflators),
        "shocks": np.stack(shocks, 1),
        "increments": np.stack(increments, 1),
        "bonds": bonds,
    } | ({"variance": levels} if model.variance else {})

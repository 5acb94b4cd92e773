"""Check a fit by pricing its swaptions on simulated paths of the model."""

from dataclasses import replace

import numpy as np
import torch

from lmmcore import checks
from lmmcore.market.calibration.calibrated import Calibrated
from lmmcore.market.calibration.fit import Fit
from lmmcore.model.stepping import Simulation
from lmmcore.simulation.simulate import simulate

_BATCH_ENTRIES = 2**23
_NOTABLE_BP = 1.5


def simulated_fit(
    fitted: Calibrated, paths: int, simulation: Simulation | None, seed: int
) -> tuple[Fit, tuple[str, ...]]:
    """The fit with each swaption's simulated volatility, and a note if any is far off."""
    model, basket = fitted.model, fitted.basket
    bonds = np.array([model.discount(time) for time in model.tenor])
    floating, fixed = np.split(basket.legs, 2)
    annuities = fixed @ bonds
    swaps = floating - (floating @ bonds / annuities)[:, None] * fixed
    # At the money, half a straddle is worth annuity·σ·√(T/2π), and is less noisy than one side.
    swaps *= (1e4 * np.sqrt(np.pi / 2 / basket.expiries) / annuities)[:, None]
    expiries = np.unique(basket.expiries)
    batch = max(256, _BATCH_ENTRIES // len(model.tenor) ** 2)
    sums = np.zeros((2, len(swaps)))
    for first in range(0, paths, batch):
        drawn = simulate(
            model,
            min(batch, paths - first),
            times=expiries,
            simulation=simulation or Simulation(),
            keep=("forwards", "deflators"),
            seed=seed,
            first_path=first,
            device="cpu",
            dtype=torch.float64,
        )
        for expiry in expiries:
            expiring = basket.expiries == expiry
            samples = np.abs(checks.plain(drawn.bonds(expiry)) @ swaps[expiring].T)
            sums[:, expiring] += samples.sum(0), np.square(samples).sum(0)
    means, squares = sums / paths
    errors = np.sqrt((squares - means**2).clip(0) / (paths - 1))
    swaptions = tuple(
        replace(swaption, simulated_bp=float(mean), simulated_stderr_bp=float(error))
        for swaption, mean, error in zip(fitted.fit.swaptions, means, errors, strict=True)
    )
    beyond_noise = np.abs(means - 1e4 * basket.volatilities) - 3 * errors
    worst = swaptions[np.argmax(beyond_noise)]
    note = (
        f"simulated, the {worst.length} swaption of {worst.expiry} has a volatility of "
        f"{worst.simulated_bp:.1f} bp, and the market's is {worst.market_bp:.1f} bp. "
        "Try less smoothness, a larger shift or more steps_per_period."
    )
    notes = (note,) if beyond_noise.max() > _NOTABLE_BP else ()
    return replace(fitted.fit, swaptions=swaptions), notes

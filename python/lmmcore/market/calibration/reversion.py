"""The mean reversion that a fit to the whole matrix stands for."""

import numpy as np
from scipy import optimize

from lmmcore.checks import Array
from lmmcore.market.calibration.forms import hull_white_shape
from lmmcore.market.calibration.settings import MEAN_REVERSIONS
from lmmcore.market.flows.tenor import DatedTenor


def implied_mean_reversion(tenor: DatedTenor, slopes: Array, covariance: Array) -> float:
    """That at which one Gaussian factor correlates the coterminals as much, on average.

    `slopes` are their swap rates' derivatives to the forwards, and `covariance` is of the rates at
    their expiries. The less they are correlated, the more the choice among them is worth.
    """
    deviations = np.sqrt(np.diag(covariance))
    pairs = np.triu_indices(len(deviations), 1)
    fitted = (covariance / deviations / deviations[:, None])[pairs].mean()

    def excess(reversion: float) -> float:
        # Of the one factor by each expiry, if each swap rate is to have its own deviation.
        spreads = deviations / (slopes @ hull_white_shape(tenor, reversion)[0])
        return float((spreads[:, None] / spreads)[pairs].mean() - fitted)

    low, high = 2 * np.array(MEAN_REVERSIONS)
    if excess(low) * excess(high) > 0:
        return float(low if excess(low) < 0 else high)
    return float(optimize.brentq(excess, low, high, xtol=1e-6))

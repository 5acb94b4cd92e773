"""A model fitted to the market's volatilities."""

import numpy as np

from lmmcore.checks import Array, plain, tensor
from lmmcore.errors import InputError
from lmmcore.market.calibration.basket import Basket
from lmmcore.market.calibration.fit import Fit, FittedSwaption
from lmmcore.market.calibration.forms import FORMS
from lmmcore.market.calibration.least_squares import Inputs, LeastSquares, gradients_on
from lmmcore.market.calibration.rebonato import Rebonato
from lmmcore.market.calibration.settings import Calibration
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.model.correlation import ExponentialCorrelation
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.local_volatility import Displaced

# Errors, in basis points, past which a fit is called poor.
_POOR_RMS, _POOR_COTERMINAL = 2.0, 0.5


class Calibrated:
    """A model fitted to one basket, with what is needed to take risk through the fit."""

    def __init__(
        self, settings: Calibration, basket: Basket, tenor: DatedTenor, fixing: str
    ) -> None:
        shift, forwards = float(settings.shift), tenor.forwards
        lowest = int(np.argmin(forwards))
        if forwards[lowest] + shift <= 0:
            raise InputError(
                f"shift = {shift:.2%} does not lift the forward rate from {tenor.dates[lowest]}, "
                f"{forwards[lowest]:.3%}, above zero. Give a larger shift."
            )
        correlation = ExponentialCorrelation(
            settings.correlation_decay, long_term=settings.long_term_correlation, distance="time"
        )
        factors, first_live = min(settings.factors, len(forwards)), int(fixing == "advance")
        self.basket = basket
        weights = np.array(
            [settings.coterminal_weight if s.coterminal else 1 for s in basket.swaptions]
        )
        with gradients_on():
            rebonato = Rebonato(basket, tenor, shift, correlation, factors, first_live)
            form = FORMS[settings.form](tenor.times, first_live, settings.smoothness)
            inputs = Inputs(forwards, basket.legs, basket.volatilities)
            self._problem = LeastSquares(rebonato, form, inputs, weights)
            self._solution, self._converged = self._problem.solve()
            parameters, curve = tensor(self._solution), tensor(forwards)
            sigma = self._problem.sigma(parameters, curve)
            self.fit = _fit(basket, plain(rebonato.volatilities(curve, tensor(basket.legs), sigma)))
        try:
            self.model = LiborMarketModel(
                tenor.times,
                forwards,
                form.volatility(parameters, curve + shift),
                correlation,
                local_volatility=Displaced(shift),
                factors=factors,
                accruals=tenor.accruals,
                fixing=fixing,
            )
        except InputError:
            raise InputError(
                f"shift = {shift:.2%} needs volatilities of up to {sigma.max():.0%} to fit these "
                "quotes, which no model can use. Give a larger shift, and check the quotes."
            ) from None

    @property
    def notes(self) -> tuple[str, ...]:
        fit, notes = self.fit, self.basket.notes
        if (
            fit.rms_bp > _POOR_RMS
            or fit.coterminal_max_bp > _POOR_COTERMINAL
            or not self._converged
        ):
            worst = max(fit.swaptions, key=lambda s: abs(s.model_bp - s.market_bp))
            notes += (
                f"the fit is poor{'' if self._converged else ' and did not converge'}: "
                f"{fit.rms_bp:.2f} bp root-mean-square, {fit.coterminal_max_bp:.2f} bp on a "
                f"coterminal, and {fit.max_bp:.2f} bp on the {worst.length} swaption of "
                f"{worst.expiry}. Check the quotes, or try the piecewise form, less smoothness, "
                "more factors or a larger shift.",
            )
        return notes

    def pull_back(self, vega: Array) -> Inputs:
        """The price's derivatives through a refit, from its `vega[period, rate]`."""
        # A rate that lives through its own period fades linearly, so its volatility there has a
        # root mean square, which vega is taken to, of 1/√3 of the fitted one.
        vega = np.where(np.eye(len(vega)), vega / np.sqrt(3), vega)
        with gradients_on():
            return self._problem.pull_back(self._solution, vega)


def _fit(basket: Basket, model: Array) -> Fit:
    swaptions = tuple(
        FittedSwaption(
            s.expiry, str(s.length), float(market * 1e4), float(fitted * 1e4), s.coterminal
        )
        for s, market, fitted in zip(basket.swaptions, basket.volatilities, model, strict=True)
    )
    errors = np.abs(model - basket.volatilities) * 1e4
    coterminal = errors[[swaption.coterminal for swaption in swaptions]]
    rms = float(np.sqrt(np.mean(errors**2)))
    return Fit(swaptions, rms, float(errors.max()), float(coterminal.max(initial=0)))

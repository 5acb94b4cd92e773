"""A model fitted to the market's volatilities."""

from dataclasses import replace

import numpy as np
import torch

from lmmcore.checks import Array, plain, tensor
from lmmcore.errors import InputError
from lmmcore.market.calibration.approximation import Terms
from lmmcore.market.calibration.basket import Inputs, swap_rates
from lmmcore.market.calibration.caplets import CapletBasket
from lmmcore.market.calibration.fit import Fit, FittedSwaption
from lmmcore.market.calibration.forms import FORMS, Form, Scaled
from lmmcore.market.calibration.least_squares import LeastSquares, gradients_on
from lmmcore.market.calibration.rebonato import Rebonato
from lmmcore.market.calibration.reversion import implied_mean_reversion
from lmmcore.market.calibration.settings import Calibration
from lmmcore.market.calibration.simulated import Simulated
from lmmcore.market.calibration.swaptions import SwaptionBasket
from lmmcore.market.data.snapshot import Market
from lmmcore.market.flows.placement import SAME_DAYS, Layout
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.model.stepping import Simulation

# Errors, in basis points, past which a fit is called poor.
_POOR_RMS, _POOR_COTERMINAL = 2.0, 0.5
_NOTABLE_BP = 1.5
_TRUSTED = 0.125e-4  # an approximation that is this good needs no simulation
_SETTLED, _MOST_CORRECTIONS = 0.03e-4, 4
_SHOWN_OFFSETS = np.arange(-200, 201, 50) / 1e4


class Calibrated:
    """A model fitted to one basket, with what is needed to take risk through the fit."""

    def __init__(
        self,
        settings: Calibration,
        market: Market,
        tenor: DatedTenor,
        layout: Layout,
        simulation: Simulation,
    ) -> None:
        self.settings, self.tenor, self.simulation = settings, tenor, simulation
        shifted = tenor.forwards + settings.shifts(tenor.accruals)
        if shifted[lowest := int(np.argmin(shifted))] <= 0:
            raise InputError(
                f"shift = {settings.shift:.2%} does not lift the forward rate from "
                f"{tenor.dates[lowest]}, {tenor.forwards[lowest]:.3%}, above zero. Give a larger "
                "shift."
            )
        self.basket = basket = (CapletBasket if layout.caplets else SwaptionBasket)(
            market, tenor, layout, settings
        )
        self._coterminal = np.array([option.coterminal for option in basket.options])
        weights = np.where(self._coterminal, settings.coterminal_weight, 1.0)
        with gradients_on():
            self.formula = Rebonato(
                basket, tenor, settings, _form(settings, tenor, layout), layout.fixing
            )
            self._problem = LeastSquares(self.formula, basket.inputs, weights)
            self._solve(np.zeros(self.formula.roughness.shape[1]))
            self._simulated: Simulated | None = None
            doubt = self.formula.doubt(self._terms, self._problem.inputs)
            # A caplet's formula is exact.
            if not layout.caplets and (doubt > _TRUSTED or simulation.scheme == "euler"):
                self._correct()
            self.fit = self._fit()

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

    def checked(self, paths: int, seed: int) -> tuple[Fit, tuple[str, ...]]:
        """The fit with each swaption's volatility on fresh paths, and a note if any is far off."""
        if not isinstance(self.basket, SwaptionBasket):
            return self.fit, ()
        simulated = Simulated(self.basket, self.model, self.simulation)
        means, errors = (1e4 * x for x in simulated.checked(paths, seed))
        swaptions = tuple(
            replace(swaption, simulated_bp=float(mean), simulated_stderr_bp=float(error))
            if trust > 0.5
            else swaption
            for swaption, mean, error, trust in zip(
                self.fit.swaptions, means, errors, simulated.trust, strict=True
            )
        )
        beyond_noise = (np.abs(means - 1e4 * self.basket.inputs.targets) - 3 * errors) * (
            simulated.trust > 0.5
        )
        worst, notes = swaptions[np.argmax(beyond_noise)], []
        if beyond_noise.max() > _NOTABLE_BP:
            notes.append(
                f"simulated, the {worst.length} swaption of {worst.expiry} has a volatility of "
                f"{worst.simulated_bp:.1f} bp, and the market's is {worst.market_bp:.1f} bp. "
                "Try less smoothness, a larger shift or more steps_per_period."
            )
        return replace(self.fit, swaptions=swaptions), tuple(notes)

    def pull_back(self, vegas: Terms) -> Inputs:
        """The price's derivatives to the inputs, through a refit, from those to the terms."""
        with gradients_on():
            found = self._problem.pull_back(self._solution, vegas)
            # The misses move with the model, and the fit with them. Each round gains a digit.
            for _ in range(2 if self._simulated else 0):
                to_terms, to_forwards, to_offsets = self._miss_gradients(found.targets)
                less = Terms(*(a - b for a, b in zip(vegas, to_terms, strict=True)))
                found = self._problem.pull_back(self._solution, less)
                found = found._replace(
                    forwards=found.forwards - to_forwards, offsets=found.offsets - to_offsets
                )
        return found

    def _solve(self, start: Array) -> None:
        self._solution, self._converged = self._problem.solve(start)
        self._terms = self.formula.terms(tensor(self._solution), self._problem.inputs.forwards)
        self._approximate = plain(self.formula.volatilities(self._terms, self._problem.inputs))
        self._volatilities = self._approximate + plain(self._problem.misses)
        try:
            self.model = self.formula.model(tensor(self._solution))
        except InputError:
            raise InputError(
                f"shift = {np.max(self.formula.shifts):.2%} needs volatilities of up to "
                f"{self._terms.sigma.max():.0%} to fit these quotes, which no model can use. Give "
                "a larger shift, and check the quotes."
            ) from None

    def _correct(self) -> None:
        """Simulate, move the targets by the approximation's misses, and fit again."""
        for left in reversed(range(_MOST_CORRECTIONS + 1)):
            self._simulated = Simulated(self.basket, self.model, self.simulation)
            misses = self._simulated.trust * (self._simulated.volatilities() - self._approximate)
            change = np.abs(misses - plain(self._problem.misses))[self._coterminal].max()
            self._volatilities = self._approximate + misses
            if not left or (change < _SETTLED and left < _MOST_CORRECTIONS):
                return
            self._problem.misses = tensor(misses)
            self._solve(self._solution)

    def _miss_gradients(self, weights: Array) -> tuple[Terms, Array, Array]:
        assert self._simulated is not None
        weights = weights * self._simulated.trust
        to_terms, *others = self._simulated.gradients(weights, self._volatilities, self._terms)
        terms = Terms(*(x.detach().requires_grad_() for x in self._terms))
        inputs = Inputs(*(x.clone().requires_grad_() for x in self._problem.inputs))
        total = self.formula.volatilities(terms, inputs) @ tensor(weights)
        approximate = torch.autograd.grad(total, [*terms, inputs.forwards, inputs.offsets])
        *misses, to_forwards, to_offsets = (
            a - plain(b) for a, b in zip([*to_terms, *others], approximate, strict=True)
        )
        return Terms(*misses), to_forwards, to_offsets

    def _fit(self) -> Fit:
        basket, own = self.basket, self._coterminal
        errors = np.abs(self._volatilities - basket.inputs.targets) * 1e4
        reversion, smiles = None, []
        if isinstance(basket, SwaptionBasket):
            ends = {option.end.toordinal() for option in basket.options if option.coterminal}
            if (
                self.settings.mean_reversion is None
                and own.sum() > 1
                and max(ends) - min(ends) <= 2 * SAME_DAYS
            ):
                slopes, covariance = map(
                    plain, self.formula.loadings(self._terms, self._problem.inputs)
                )
                reversion = implied_mean_reversion(self.tenor, slopes[own], covariance)
            for offset in _SHOWN_OFFSETS if basket.surface.quotes.smiles else ():
                inputs = self._problem.inputs._replace(offsets=tensor(np.full(len(own), offset)))
                model = plain(self.formula.volatilities(self._terms, inputs)) + plain(
                    self._problem.misses
                )
                quoted = np.array([smile(offset) for smile in basket.smiles])
                smiles += [
                    x for x in self._rows(plain(inputs.offsets), quoted, model) if x.coterminal
                ]
        return Fit(
            self._rows(basket.inputs.offsets, basket.inputs.targets, self._volatilities),
            float(np.sqrt(np.mean(errors**2))),
            float(errors.max()),
            float(errors[own].max(initial=0)),
            reversion,
            tuple(sorted(smiles, key=lambda row: row.expiry)),
        )

    def _rows(self, offsets: Array, quoted: Array, model: Array) -> tuple[FittedSwaption, ...]:
        strikes = swap_rates(self.basket.inputs.legs, self.tenor) + offsets
        columns = (x.tolist() for x in (1e4 * quoted, 1e4 * model, strikes, 1e4 * offsets))
        return tuple(
            FittedSwaption(
                x.expiry,
                str(x.length),
                market,
                own,
                x.coterminal,
                strike=strike,
                offset_bp=round(offset, 8) + 0.0,
            )
            for x, market, own, strike, offset in zip(self.basket.options, *columns, strict=True)
        )


def _form(settings: Calibration, tenor: DatedTenor, layout: Layout) -> Form:
    first_live, smoothness = int(layout.fixing == "advance"), settings.smoothness
    if layout.caplets:
        live = np.triu(np.ones((len(tenor.accruals),) * 2), first_live)
        return Scaled(tenor.times, tensor(live), True, smoothness / 100)
    if settings.mean_reversion is not None:
        return Scaled.mean_reverting(tenor, first_live, float(settings.mean_reversion), smoothness)
    return FORMS[settings.form](tenor.times, first_live, smoothness)

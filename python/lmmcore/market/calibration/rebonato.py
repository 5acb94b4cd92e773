"""Rebonato's approximation: the normal volatilities of a displaced market model."""

import math
from bisect import bisect_right

import numpy as np
import torch
from torch import Tensor

from lmmcore.checks import tensor
from lmmcore.market.calibration.approximation import Terms
from lmmcore.market.calibration.basket import Basket, Inputs
from lmmcore.market.calibration.forms import Form
from lmmcore.market.calibration.settings import Calibration
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.model.correlation import principal_loadings
from lmmcore.model.libor import LiborMarketModel
from lmmcore.model.local_volatility import Displaced


class Rebonato:
    """Each swap rate plus the shift is taken as lognormal, with today's exact ∂S/∂L as weights."""

    def __init__(
        self, basket: Basket, tenor: DatedTenor, settings: Calibration, form: Form, fixing: str
    ) -> None:
        self.tenor, self.form, self.fixing, self.roughness = tenor, form, fixing, form.roughness
        self.shifts, self.correlation = (
            settings.shifts(tenor.accruals),
            settings.model_correlation(),
        )
        self.shift, rates = tensor(self.shifts), len(tenor.accruals)
        self.factors, first_live = min(settings.factors, rates), int(fixing == "advance")
        self.accruals, self.expiries = tensor(tenor.accruals), tensor(basket.expiries)
        self.coterminal = torch.from_numpy(np.array([x.coterminal for x in basket.options]))
        starts, ends = tenor.times[:-1], tenor.times[1:]
        # Swaptions of one expiry share a covariance; `places` holds (expiry, number in it).
        expiries, groups = np.unique(basket.expiries, return_inverse=True)
        numbers = np.array([np.sum(groups[:place] == group) for place, group in enumerate(groups)])
        self.places = torch.from_numpy(groups), torch.from_numpy(numbers)
        self.grouped_shape = len(expiries), int(numbers.max()) + 1, rates
        self.durations = tensor((np.minimum(expiries[:, None], ends) - starts).clip(0))
        first = np.array([bisect_right(tenor.dates, x.start) - 1 for x in basket.options])
        self.in_swap = tensor(np.arange(rates) >= first[:, None])
        # The very correlations that the engine uses, which depend on the period below full rank.
        reduced = np.zeros((rates, rates, rates))
        for period in range(rates - first_live):
            live, full = period + first_live, self.correlation.matrix(tenor.times, period)
            loadings = principal_loadings(full[live:, live:], self.factors)
            reduced[period, live:, live:] = loadings @ loadings.T
        self.correlations = tensor(reduced)
        # A rate that lives through its own period fades linearly to zero.
        self.fading = tensor(np.where(np.eye(rates), 3**-0.5, 1))

    def terms(self, parameters: Tensor, forwards: Tensor) -> Terms:
        return Terms(self.form.sigma(parameters, forwards + self.shift) * self.fading)

    def volatilities(self, terms: Terms, inputs: Inputs) -> Tensor:
        levels, weights = self._swap_rates(inputs.forwards, inputs.legs)
        return self._normal(levels, self._variances(weights, terms.sigma), inputs.offsets)

    def jacobian(self, parameters: Tensor, inputs: Inputs) -> Tensor:
        (sigma,) = self.terms(parameters, inputs.forwards)
        levels, weights = self._swap_rates(inputs.forwards, inputs.legs)
        variances = self._variances(weights, sigma).requires_grad_()
        (slopes,) = torch.autograd.grad(
            self._normal(levels, variances, inputs.offsets).sum(), variances
        )
        shares: Tensor = torch.tensordot(weights, self._covariances(sigma), ([1], [2]))
        shares *= weights[:, None]
        shares *= (2 * slopes[:, None] * self.durations[self.places[0]])[..., None]
        return self.form.chain(parameters, shares)

    def model(self, parameters: Tensor) -> LiborMarketModel:
        tenor = self.tenor
        return LiborMarketModel(
            tenor.times,
            tenor.forwards,
            self.form.volatility(parameters, tensor(tenor.forwards) + self.shift),
            self.correlation,
            local_volatility=Displaced(self.shifts),
            factors=self.factors,
            accruals=tenor.accruals,
            fixing=self.fixing,
        )

    def doubt(self, terms: Terms, inputs: Inputs) -> float:
        """The weights move with the rates, by more the longer the swap. The constants cover the
        misses on real markets, for shifts from 0 to Gaussian; see `python -m bench.market_fit`."""
        levels, weights = self._swap_rates(inputs.forwards, inputs.legs)
        years = (weights.abs() > 1e-3).double() @ self.accruals
        third_order = inputs.targets**3 * self.expiries * (0.05 * years**2 + 0.004 / levels**2)
        return float((third_order + 1e-3 * inputs.offsets.abs() * years)[self.coterminal].max())

    def loadings(self, terms: Terms, inputs: Inputs) -> tuple[Tensor, Tensor]:
        """Each swap rate's derivative to each forward [option, rate]; and the covariance of each
        pair of coterminal swap rates, up to the earlier expiry."""
        levels, weights = self._swap_rates(inputs.forwards, inputs.legs)
        moves, own = levels[:, None] * weights, self.coterminal
        by_period = moves[own] @ self._covariances(terms.sigma) @ moves[own].T
        spans = self.durations[self.places[0]][own].T
        covariance = (by_period * torch.minimum(spans[:, None], spans[..., None])).sum(0)
        return moves / (inputs.forwards + self.shift), covariance

    def _normal(self, levels: Tensor, variances: Tensor, offsets: Tensor) -> Tensor:
        """As `normal_from_black`, in torch."""
        money = levels * torch.erf((variances / 8).sqrt()) * (2 * math.pi / self.expiries).sqrt()
        logs = torch.log1p((offsets / levels).clamp(min=-0.99))
        near = logs.abs() < 1e-3
        safe = torch.where(near, 1, logs)
        skew = torch.where(near, 1 + logs / 2 + logs**2 / 6 + logs**3 / 24, safe.expm1() / safe)
        return money * skew * (1 + variances * logs**2 / (2880 + 120 * variances))

    def _covariances(self, sigma: Tensor) -> Tensor:
        """Per year, [period, rate, rate]."""
        return sigma[:, :, None] * self.correlations * sigma[:, None]

    def _swap_rates(self, forwards: Tensor, legs: Tensor) -> tuple[Tensor, Tensor]:
        """Each shifted swap rate, and its elasticity to each shifted forward [swaption, rate]."""
        growth = 1 + self.accruals * forwards
        bonds = torch.cat([growth.new_ones(1), growth.reciprocal().cumprod(0)])
        floating, fixed = legs.chunk(2)
        annuities = fixed @ bonds
        rates = floating @ bonds / annuities
        held = (floating - rates[:, None] * fixed) * bonds
        later = held.flip(1).cumsum(1).flip(1)[:, 1:]  # a forward discounts every later bond
        slopes = -self.accruals / growth * later / annuities[:, None] * self.in_swap
        moves = slopes * (forwards + self.shift)
        # The swap's own shift differs from the model's by its day count and its basis.
        levels = moves.sum(1)
        return levels, moves / levels[:, None]

    def _variances(self, weights: Tensor, sigma: Tensor) -> Tensor:
        """Of each shifted swap rate's logarithm, up to its expiry."""
        integrated = torch.tensordot(self.durations, self._covariances(sigma), 1)
        grouped = weights.new_zeros(self.grouped_shape).index_put(self.places, weights)
        variances: Tensor = (grouped @ integrated * grouped).sum(2)
        return variances[self.places]

"""Rebonato's approximation: at-the-money normal volatilities of a displaced market model."""

import math

import numpy as np
import torch
from torch import Tensor

from lmmcore.checks import tensor
from lmmcore.market.calibration.basket import Basket
from lmmcore.market.flows.tenor import DatedTenor
from lmmcore.model.correlation import ExponentialCorrelation, principal_loadings


class Rebonato:
    """Each swap rate plus the shift is taken as lognormal, with today's exact ∂S/∂L as weights."""

    def __init__(
        self,
        basket: Basket,
        tenor: DatedTenor,
        shift: float,
        correlation: ExponentialCorrelation,
        factors: int,
        first_live: int,
    ) -> None:
        self.shift = shift
        self.accruals, self.expiries = tensor(tenor.accruals), tensor(basket.expiries)
        starts, ends = tenor.times[:-1], tenor.times[1:]
        # Swaptions of one expiry share a covariance; `places` holds (expiry, number in it).
        expiries, groups = np.unique(basket.expiries, return_inverse=True)
        numbers = np.array([np.sum(groups[:place] == group) for place, group in enumerate(groups)])
        self.places = torch.from_numpy(groups), torch.from_numpy(numbers)
        self.grouped_shape = len(expiries), int(numbers.max()) + 1, len(starts)
        self.durations = tensor((np.minimum(expiries[:, None], ends) - starts).clip(0))
        first = np.array([tenor.dates.index(swaption.start) for swaption in basket.swaptions])
        self.in_swap = tensor(np.arange(len(starts)) >= first[:, None])
        # The very correlations that the engine uses, which depend on the period below full rank.
        full, rates = correlation.matrix(tenor.times), len(starts)
        reduced = np.zeros((rates, rates, rates))
        for period in range(rates - first_live):
            live = period + first_live
            loadings = principal_loadings(full[live:, live:], factors)
            reduced[period, live:, live:] = loadings @ loadings.T
        self.correlations = tensor(reduced)

    def volatilities(self, forwards: Tensor, legs: Tensor, sigma: Tensor) -> Tensor:
        """[swaption], from each rate's root-mean-square volatility `sigma[period, rate]`."""
        levels, weights = self._swap_rates(forwards, legs)
        variances = self._variances(weights, sigma)
        return levels * torch.erf((variances / 8).sqrt()) * (2 * math.pi / self.expiries).sqrt()

    def jacobian(self, forwards: Tensor, legs: Tensor, sigma: Tensor) -> Tensor:
        """∂volatility/∂log sigma, [swaption, period, rate]."""
        levels, weights = self._swap_rates(forwards, legs)
        variances = self._variances(weights, sigma)
        slopes = levels * torch.exp(-variances / 8) / (variances * self.expiries).sqrt()
        shares: Tensor = torch.tensordot(weights, self._covariances(sigma), ([1], [2]))
        shares *= weights[:, None]
        return shares.mul_((slopes[:, None] * self.durations[self.places[0]])[..., None])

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

    def _covariances(self, sigma: Tensor) -> Tensor:
        """Per year, [period, rate, rate]."""
        return sigma[:, :, None] * self.correlations * sigma[:, None]

    def _variances(self, weights: Tensor, sigma: Tensor) -> Tensor:
        """Of each shifted swap rate's logarithm, up to its expiry."""
        integrated = torch.tensordot(self.durations, self._covariances(sigma), 1)
        grouped = weights.new_zeros(self.grouped_shape).index_put(self.places, weights)
        variances: Tensor = (grouped @ integrated * grouped).sum(2)
        return variances[self.places]

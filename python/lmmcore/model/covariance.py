"""Integrate volatility and correlation over time steps, into pseudo-roots."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lmmcore import checks
from lmmcore.checks import Array
from lmmcore.model.correlation import principal_loadings
from lmmcore.model.tenor import period_of
from lmmcore.model.volatility import FactorLoadings, Volatility

_JITTER = 1e-12  # lets a singular correlation have a triangular root


@dataclass(frozen=True)
class Covariance:
    """The covariance of the Gaussian shocks. In period k, rates from k + first_live on move."""

    tenor: Array
    volatility: Volatility
    correlation: Callable[[int], Array] | None
    """By period."""
    factors: int
    first_live: int

    @property
    def triangular(self) -> bool:
        """Whether the r-th live rate loads on the first r + 1 factors alone."""
        rates = len(self.tenor) - 1
        return self.correlation is not None and self.factors >= rates - self.first_live

    def variances(self, times: Array) -> Array:
        """Each rate's variance over each step, [step, rate]. No step may cross a tenor date."""
        result = np.zeros((len(times) - 1, len(self.tenor) - 1))
        for step in range(len(result)):
            period, weights, values = self._sample(times[step], times[step + 1])
            squares = checks.plain(weights @ values.square().flatten(1))
            result[step, period + self.first_live :] = squares.reshape(values.shape[1:]).sum(-1)
        return result

    def roots(self, times: Array) -> tuple[Tensor, Tensor]:
        """Pseudo-roots [step, rate, factor], and the same with each row scaled to length one."""
        rates = len(self.tenor) - 1
        loadings: dict[int, Tensor] = {}
        roots, units = [], []
        for start, end in itertools.pairwise(times):
            period, weights, values = self._sample(start, end)
            live = period + self.first_live
            if live == rates:
                root = unit = weights.new_zeros(0, 0)
            elif self.correlation is None:
                root = (
                    self._given(period)
                    * (weights @ self._taper(period, start, end) ** 2).sqrt()[:, None]
                )
                unit = torch.nn.functional.normalize(root, dim=1)
            else:
                values = values[..., 0]
                shapes = _unit_shapes(weights, values)
                correlation = self.correlation(period)[live:, live:]
                if self.triangular:
                    unit = _triangular_root(checks.tensor(correlation), weights, shapes)
                else:
                    if period not in loadings:
                        reduced = principal_loadings(correlation, self.factors)
                        loadings[period] = checks.tensor(reduced)
                    unit = loadings[period]
                root = (weights @ (values * shapes))[:, None] * unit
            padding = (0, self.factors - root.shape[1], live, 0)
            roots.append(torch.nn.functional.pad(root, padding))
            units.append(torch.nn.functional.pad(unit.detach(), padding))
        if not roots:
            empty = checks.tensor(np.zeros((0, rates, self.factors)))
            return empty, empty
        return torch.stack(roots), torch.stack(units)

    def _given(self, period: int) -> Tensor:
        assert isinstance(self.volatility, FactorLoadings)
        return checks.tensor(self.volatility.values[period, period + self.first_live :])  # type: ignore[index, call-overload]

    def _taper(self, period: int, start: float, end: float) -> Tensor:
        """[node, live rate]: 1, falling to 0 across a rate's own period."""
        live = period + self.first_live
        to_end = self.tenor[live + 1 :] - _nodes(start, end)
        return checks.tensor(np.minimum(to_end / np.diff(self.tenor)[live:], 1))

    def _sample(self, start: float, end: float) -> tuple[int, Tensor, Tensor]:
        """The period, quadrature weights, and volatilities [node, live rate, given factor]."""
        period, _ = period_of(self.tenor, start)
        if self.correlation is None:
            values = self._given(period)[None]
        else:
            nodes = checks.tensor(_nodes(start, end))
            values = self.volatility.at(checks.tensor(self.tenor), period, nodes)
            values = values[:, period + self.first_live :, None]
        weights = checks.tensor(_quadrature()[1] * (end - start) / 2)
        return period, weights, values * self._taper(period, start, end)[..., None]


@functools.cache
def _quadrature() -> tuple[Array, Array]:
    """Exact to rounding for the smooth volatilities here, while decay·step is under 15."""
    return np.polynomial.legendre.leggauss(24)


def _nodes(start: float, end: float) -> Array:
    return start + (end - start) * (_quadrature()[0][:, None] + 1) / 2


def _unit_shapes(weights: Tensor, values: Tensor) -> Tensor:
    """Volatilities scaled to unit variance. A zero one counts as flat, so it has a gradient."""
    shapes = torch.where(weights @ values.square() > 1e-200, values, 1.0)
    return shapes / (weights @ shapes.square()).sqrt()


def _triangular_root(correlation: Tensor, weights: Tensor, shapes: Tensor) -> Tensor:
    integrated = correlation * (shapes.T @ (weights[:, None] * shapes))
    jitter = torch.diag(integrated.new_full((len(integrated),), _JITTER))
    root: Tensor = torch.linalg.cholesky((integrated + jitter) / (1 + _JITTER))
    return root

"""Fit a form's parameters to a basket, and differentiate through the optimum."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import torch
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg
from torch import Tensor

from lmmcore.checks import Array, plain, tensor
from lmmcore.errors import InputError
from lmmcore.market.calibration.forms import Form
from lmmcore.market.calibration.rebonato import Rebonato

_MOST_STEPS = 200
_CONVERGED = 1e-9  # the fall in the objective that a step promises, over the objective plus one


@contextmanager
def gradients_on() -> Iterator[None]:
    """Whatever mode the caller has put torch in."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


class Inputs(NamedTuple):
    """What a fit depends on; or a price's derivatives to those."""

    forwards: Array
    legs: Array
    targets: Array


class LeastSquares:
    """Minimises the squared weighted errors, in basis points, plus the form's penalty."""

    def __init__(self, rebonato: Rebonato, form: Form, inputs: Inputs, weights: Array) -> None:
        self.rebonato, self.form = rebonato, form
        self.forwards, self.legs, self.targets = map(tensor, inputs)
        self.weights = tensor(weights * 1e4)
        self.penalty = sparse.csc_array(form.roughness.T @ form.roughness)
        self._penalty_factors = sparse_linalg.splu(self.penalty, permc_spec="MMD_AT_PLUS_A")

    def sigma(self, parameters: Tensor, forwards: Tensor) -> Tensor:
        return self.form.sigma(parameters, forwards + self.rebonato.shift)

    def errors(self, parameters: Tensor, forwards: Tensor, legs: Tensor, targets: Tensor) -> Tensor:
        model = self.rebonato.volatilities(forwards, legs, self.sigma(parameters, forwards))
        return self.weights * (model - targets)

    def solve(self) -> tuple[Array, bool]:
        """Gauss-Newton with step halving. Returns the parameters, and whether they converged."""
        parameters = np.zeros(self.penalty.shape[0])
        errors, cost = self._cost(parameters)
        for _ in range(_MOST_STEPS):
            jacobian = self._jacobian(parameters)
            gradient, inverse = (
                jacobian.T @ errors + self.penalty @ parameters,
                self._gauss_newton(jacobian),
            )
            step = -inverse(gradient)
            if -gradient @ step <= _CONVERGED * (1 + cost):
                return parameters + step, True
            step /= max(1.0, np.abs(step).max())  # at most a factor of e at a time
            while True:
                trial, after = parameters + step, self._cost(parameters + step)
                if not after[1] <= cost + 0.1 * gradient @ step:
                    # Heavy weights make a narrow, curved valley: bend the step back into it.
                    trial = trial - inverse(jacobian.T @ (after[0] - errors - jacobian @ step))
                    after = self._cost(trial)
                if after[1] <= cost + 0.1 * gradient @ step:
                    break
                step /= 2
                if np.abs(step).max() < 1e-10:
                    return parameters, False
            parameters, (errors, cost) = trial, after
        return parameters, False

    def pull_back(self, solution: Array, vega: Array) -> Inputs:
        """From ∂price/∂sigma to the price's derivatives, through a refit, to the inputs.

        At the optimum the objective's gradient is zero, and stays so as the inputs move: the
        implicit function theorem turns that into one solve with the exact Hessian.
        """
        parameters, *inputs = (
            x.clone().requires_grad_()
            for x in (tensor(solution), self.forwards, self.legs, self.targets)
        )
        price = (tensor(vega) * self.sigma(parameters, inputs[0])).sum()
        to_parameters, to_forwards = torch.autograd.grad(price, (parameters, inputs[0]))
        misfit = self.errors(parameters, *inputs).square().sum() / 2
        (gradient,) = torch.autograd.grad(misfit, parameters, create_graph=True)

        def hessian_times(vector: Array) -> Array:
            (product,) = torch.autograd.grad(
                gradient, parameters, tensor(vector), retain_graph=True
            )
            result: Array = plain(product) + self.penalty @ vector
            return result

        hessian, near_inverse = (
            sparse_linalg.LinearOperator(self.penalty.shape, apply, dtype=np.float64)
            for apply in (hessian_times, self._gauss_newton(self._jacobian(solution)))
        )
        adjoint, failed = sparse_linalg.cg(
            hessian, plain(to_parameters), M=near_inverse, rtol=1e-7, maxiter=500
        )
        if failed:
            raise InputError(
                "the fit is too poor to give risk. Check the quotes, or turn risk off."
            )
        forwards, legs, targets = map(
            plain, torch.autograd.grad(gradient, inputs, tensor(-adjoint))
        )
        return Inputs(forwards + plain(to_forwards), legs, targets)

    def _cost(self, parameters: Array) -> tuple[Array, float]:
        errors = plain(self.errors(tensor(parameters), self.forwards, self.legs, self.targets))
        return errors, float(errors @ errors + parameters @ (self.penalty @ parameters)) / 2

    def _jacobian(self, parameters: Array) -> Array:
        sigma = self.sigma(tensor(parameters), self.forwards)
        to_logs = self.rebonato.jacobian(self.forwards, self.legs, sigma)
        return plain(self.weights[:, None] * self.form.chain(tensor(parameters), to_logs))

    def _gauss_newton(self, jacobian: Array) -> Callable[[Array], Array]:
        """Multiplication by the inverse of penalty + JᵀJ."""
        swaptions, parameters = jacobian.shape
        if parameters <= swaptions:
            factors = linalg.cho_factor(self.penalty.toarray() + jacobian.T @ jacobian)
            return lambda vector: linalg.cho_solve(factors, vector)
        # Woodbury's identity: a fine tenor has far more parameters than there are swaptions.
        smooth = self._penalty_factors.solve(jacobian.T)
        factors = linalg.cho_factor(np.eye(swaptions) + jacobian @ smooth)
        return lambda vector: (
            self._penalty_factors.solve(vector)
            - smooth @ linalg.cho_solve(factors, vector @ smooth)
        )

"""One small network for each knot, all run at once. Tensors are [knot, unit, path]."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lmmcore.checks import Array


@dataclass(eq=False)
class Layer:
    weight: Tensor
    """[knot, output, input]"""
    bias: Tensor
    """[knot, output, 1]"""

    def part(self, first_knot: int, outputs: int | None = None) -> "Layer":
        # Slicing costs a copy in the backward pass, so training, which needs none, does none.
        if not first_knot and not outputs:
            return self
        return Layer(self.weight[first_knot:, :outputs], self.bias[first_knot:, :outputs])

    def __call__(self, inputs: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, self.weight, inputs)


def initial_weights(
    knots: int, widths: Sequence[int], random: "np.random.Generator"
) -> list[Array]:
    return [
        random.normal(0, math.sqrt(1.5 / inputs), (knots, outputs, inputs))
        for inputs, outputs in itertools.pairwise(widths)
    ]

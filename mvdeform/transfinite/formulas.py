"""The papers' interpolants, as integrands and a way to combine their integrals.

With d = y - x, all use the kernel w = (d·n) r^-k. Data comes in channels: the values first, then
each derivative with its directions outermost, in units of the boundary's size.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ..core.arrays import Floats
from .boundary import over_nodes
from .jets import Jet


def ball_volume(dimension: int) -> float:
    return math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)


def kernel(d: Jet, weights: Floats, exponent: float) -> Jet:
    return d.dot(weights) * d.dot(d) ** (-exponent / 2)


class Formula(Protocol):
    def integrand(self, d: Jet, weights: Floats, values: Floats) -> list[Jet]: ...

    def combine(self, integrals: list[Jet]) -> Jet:
        """(channels, points)"""


class Weight(NamedTuple):
    """ψ = φ^(-1 / (k - n)), with φ = ∫ w, and negative outside. For k = n + 1 it is 1 / φ."""

    exponent: float
    dimension: int

    def integrand(self, d: Jet, weights: Floats, values: Floats) -> list[Jet]:
        return [over_nodes(kernel(d, weights, self.exponent))]

    def combine(self, integrals: list[Jet]) -> Jet:
        sign = np.sign(integrals[0].value)
        return (sign * (sign * integrals[0]) ** (-1 / (self.exponent - self.dimension)))[None]


class Taylor(NamedTuple):
    """Delfour and Garon: the mean of the data's Taylor polynomials. Order 0 is mean value."""

    exponent: float
    order: int
    channels: int
    size: float = 1.0

    def integrand(self, d: Jet, weights: Floats, values: Floats) -> list[Jet]:
        w, n = kernel(d, weights, self.exponent), len(weights)
        polynomial: Jet | Floats = values[: self.channels]
        start = self.channels
        for order in range(1, self.order + 1):
            block = values[start : (start := start + self.channels * n**order)]
            term = d.dot(block.reshape(*[n] * order, self.channels, *block.shape[1:]))
            for _ in range(order - 1):
                term = d.dot(term)
            polynomial = (-1 / self.size) ** order / math.factorial(order) * term + polynomial
        return [over_nodes(w), over_nodes(w, polynomial)]

    def combine(self, integrals: list[Jet]) -> Jet:
        return integrals[1] * integrals[0] ** -1


class WeightedHermite(NamedTuple):
    """Dyken and Floater: g + ψ ĝ. The data is f, then ĝ times the boundary's size."""

    dimension: int
    size: float

    def integrand(self, d: Jet, weights: Floats, values: Floats) -> list[Jet]:
        return Taylor(self.dimension + 1, 0, len(values)).integrand(d, weights, values)

    def combine(self, integrals: list[Jet]) -> Jet:
        psi, half = integrals[0] ** -1, len(integrals[1].value) // 2
        return (integrals[1][:half] + psi * integrals[1][half:] * (1 / self.size)) * psi


class Hermite(NamedTuple):
    """Floater and Schulz: solve ∫ w [[6, 3dᵀ], [3d, 2ddᵀ]] (a, b) = ∫ w (6f - 3Df, (3f - Df) d).

    Here k = n + 3 and Df = d·∇f. The interpolant is a.
    """

    channels: int
    size: float

    def integrand(self, d: Jet, weights: Floats, values: Floats) -> list[Jet]:
        n, f = len(weights), values[: self.channels]
        w = kernel(d, weights, n + 3)
        slope = d.dot(values[self.channels :].reshape(n, *f.shape))
        wd = (w * d)[:, None]
        return [
            6 * over_nodes(w),
            3 * over_nodes(wd),
            2 * over_nodes(wd, d),
            over_nodes(w, -3 / self.size * slope + 6 * f),
            over_nodes(wd, -1 / self.size * slope + 3 * f),
        ]

    def combine(self, integrals: list[Jet]) -> Jet:
        indices, matrix, right = integrals[0].indices, {}, {}
        for index in indices:
            a, b, c, top, rest = (np.moveaxis(each.terms[index], -1, 0) for each in integrals)
            matrix[index] = np.block([[a[:, None, None], b.swapaxes(1, 2)], [b, c]])
            right[index] = np.concatenate([top[:, None], rest], axis=1)
        return Jet(matrix, indices).solve(Jet(right, indices)).map(lambda term: term[:, 0].T)

"""Truncated Taylor series in the evaluation point, which give derivatives of any order.

A formula written for values yields them by running on jets: products follow Leibniz's rule.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from ..core.arrays import Floats

Index: TypeAlias = tuple[int, ...]


def indices_up_to(*tops: Index) -> list[Index]:
    """All multi-indices below any of these, lowest degree first."""
    below = {index for top in tops for index in itertools.product(*(range(n + 1) for n in top))}
    return sorted(below, key=lambda index: (sum(index), index))


class Jet:
    """`terms` holds the coefficients that are not zero, of those that `indices` keeps."""

    __array_ufunc__ = None  # array * jet is ours to compute

    def __init__(self, terms: dict[Index, Floats], indices: list[Index]) -> None:
        self.terms, self.indices = terms, indices

    @classmethod
    def offsets(cls, d: Floats, indices: list[Index]) -> "Jet":
        """d = y - x, with shape (n, ...), as x varies."""
        slopes = {
            index: -np.reshape(index, (-1,) + (1,) * (d.ndim - 1))
            for index in indices
            if sum(index) == 1
        }
        return cls({indices[0]: d} | slopes, indices)

    @property
    def value(self) -> Floats:
        return self.terms[self.indices[0]]

    def map(self, linear: Callable[[Floats], Floats]) -> "Jet":
        return Jet({index: linear(term) for index, term in self.terms.items()}, self.indices)

    def __getitem__(self, key: Any) -> "Jet":
        return self.map(lambda term: term[key])

    def _collect(self, parts: Iterable[tuple[Index, Floats]]) -> "Jet":
        terms: dict[Index, Floats] = {}
        for index, part in parts:
            terms[index] = terms[index] + part if index in terms else part
        return Jet(terms, self.indices)

    def _terms_of(self, other: "Jet | Floats | float") -> dict[Index, Any]:
        return other.terms if isinstance(other, Jet) else {self.indices[0]: other}

    def __add__(self, other: "Jet | Floats | float") -> "Jet":
        return self._collect([*self.terms.items(), *self._terms_of(other).items()])

    def product(self, other: "Jet | Floats | float", times: Callable[[Any, Any], Floats]) -> "Jet":
        """Any bilinear product."""
        pairs = itertools.product(self.terms.items(), self._terms_of(other).items())
        parts = ((tuple(np.add(i, j).tolist()), a, b) for (i, a), (j, b) in pairs)
        return self._collect((index, times(a, b)) for index, a, b in parts if index in self.indices)

    def __mul__(self, other: "Jet | Floats | float") -> "Jet":
        return self.product(other, np.multiply)

    __radd__, __rmul__ = __add__, __mul__

    def dot(self, other: "Jet | Floats") -> "Jet":
        """Over the first axis."""
        return self.product(other, lambda a, b: np.einsum("i...,i...->...", a, b))

    def _steps(self, index: Index, found: dict[Index, Floats]) -> list[tuple[int, Floats, Floats]]:
        """Our term at j and the found one at index - j, for every j but 0, with j's degree."""
        rests = {j: tuple(np.subtract(index, j).tolist()) for j in self.terms if sum(j)}
        return [(sum(j), self.terms[j], found[rest]) for j, rest in rests.items() if rest in found]

    def __pow__(self, power: float) -> "Jet":
        """From a ∂u = power u ∂a, with ∂ the operator that multiplies a term by its degree."""
        first: Floats
        whole, half = divmod(-2 * power, 2)
        inverse = 1 / self.value
        if half in (0, 1) and 0 < whole < 8:  # far quicker than a general power
            first = np.sqrt(inverse) * inverse if half else inverse
            for _ in range(int(whole) - 1):
                first = first * inverse
        else:
            first = self.value**power
        found = {self.indices[0]: first}
        for index in self.indices[1:]:
            parts = [
                ((power + 1) * degree / sum(index) - 1) * a * u
                for degree, a, u in self._steps(index, found)
            ]
            found[index] = inverse * sum(parts)
        return Jet(found, self.indices)

    def solve(self, right: "Jet") -> "Jet":
        """For (points, k, k) definite matrices and (points, k, m) right-hand sides."""
        scale = np.abs(np.diagonal(self.value, axis1=1, axis2=2))[..., None] ** -0.5
        inverse = (
            scale * np.linalg.inv(scale * self.value * scale.swapaxes(1, 2)) * scale.swapaxes(1, 2)
        )
        found: dict[Index, Floats] = {}
        for index in self.indices:
            found[index] = inverse @ (
                right.terms[index] - sum(a @ u for _, a, u in self._steps(index, found))
            )
        return Jet(found, self.indices)

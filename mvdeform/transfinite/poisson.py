"""Poisson's equation with weighted extended B-splines (Höllig, Reif and Wipper's web-splines).

The solution is g + ψ s: g interpolates the boundary values, ψ vanishes on the boundary, and the
bicubic spline s follows from Galerkin's method.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from ..core.arrays import Bools, Floats, Ints
from ..errors import Error
from .boundary import Boundary, Values, evaluate
from .cells import cell_rule
from .interpolants import Function, interpolate, weight_function
from .jets import Index, Jet, indices_up_to
from .patches import Patches
from .slices import Slicer

_CUBIC = BSpline.basis_element(np.arange(5))
_FIRST_ORDER = indices_up_to((1, 0), (0, 1))
_MOST_CELLS = 10**6


class _Grid:
    """B-spline (i, j) covers the cells from (i - 3, j - 3) to (i, j)."""

    def __init__(self, origin: Floats, spacing: float, cells: Ints) -> None:
        self.origin, self.spacing, self.shape = origin, spacing, tuple(cells + 3)

    def basis(self, points: Floats, index: Index) -> sparse.csr_array:
        """The B-splines' Taylor coefficient of this index, (points, splines)."""
        place = (points - self.origin) / self.spacing
        cell = np.clip(np.floor(place), 0, np.subtract(self.shape, 4)).astype(int)
        x, y = (
            _CUBIC((place - cell)[:, axis, None] + 3 - np.arange(4), order)
            / np.prod(self.spacing * np.arange(1, order + 1))
            for axis, order in enumerate(index)
        )
        i, j = cell.T[..., None] + np.arange(4)
        columns = (i[:, :, None] * self.shape[1] + j[:, None]).reshape(-1)
        values = (x[:, :, None] * y[:, None]).reshape(-1)
        return sparse.csr_array(
            (values, columns, 16 * np.arange(len(points) + 1)),
            (len(points), int(np.prod(self.shape))),
        )

    def extension(self, whole: Ints, used: Bools) -> sparse.csr_array:
        """(splines, inner splines). Those with no whole cell are tied to the nearest inner ones.

        Their coefficients continue a bicubic polynomial, which keeps the order and the condition.
        """
        inner = np.zeros(self.shape, dtype=bool)
        for step in np.ndindex(4, 4):
            inner[tuple((whole + step).T)] = True
        numbers = np.cumsum(inner).reshape(self.shape) - 1
        blocks = np.argwhere(sliding_window_view(inner, (4, 4)).all(axis=(2, 3)))
        outer = np.argwhere(used.reshape(self.shape) & ~inner)
        corner = blocks[KDTree(blocks + 1.5).query(outer)[1]]
        x, y = (
            np.vander(offset, 4) @ np.linalg.inv(np.vander(np.arange(4)))
            for offset in (outer - corner).T
        )
        i, j = corner.T[..., None] + np.arange(4)
        rows = np.r_[
            np.flatnonzero(inner), np.repeat(np.ravel_multi_index(tuple(outer.T), self.shape), 16)
        ]
        columns = np.r_[numbers[inner], numbers[i[:, :, None], j[:, None]].reshape(-1)]
        values = np.r_[np.ones(inner.sum()), (x[:, :, None] * y[:, None]).reshape(-1)]
        return sparse.csr_array((values, (rows, columns)), (inner.size, inner.sum()))


class _Solution(Function):
    def __init__(
        self, grid: _Grid, coefficients: Floats, psi: Function, g: Function | None
    ) -> None:
        super().__init__(2, ())
        self._grid, self._coefficients, self._psi, self._g = grid, coefficients, psi, g

    def jet(self, points: Floats, indices: list[Index]) -> Jet:
        spline = Jet(
            {index: self._grid.basis(points, index) @ self._coefficients for index in indices},
            indices,
        )
        psi = self._psi.jet(points, indices)
        u = psi * spline + (self._g.jet(points, indices) if self._g else 0.0)
        return u.map(lambda term: np.where(psi.value < -1e-8 * self._grid.spacing, np.nan, term))


def solve_poisson(
    boundary: Boundary,
    source: Values,
    dirichlet: Values | None = None,
    spacing: float = 0.1,
    *,
    exponent: float = 4,
) -> Function:
    """u with Δu = `source` in a region of the plane, and u = `dirichlet` or 0 on its boundary.

    Both are functions of (k, 2) points, or constants. `spacing` is the grid's. u is NaN outside.
    `exponent` is that of ψ and g: 3 gives the papers' mean value weight, and 4 a smoother one.
    """
    if not isinstance(boundary, Patches) or boundary.dimension != 2:
        raise Error(
            "Poisson's equation is solved in the plane only. Give a polygon, curves or a circle."
        )
    slicer = Slicer(boundary)
    low, high = slicer.ends.min(axis=(0, 1)), slicer.ends.max(axis=(0, 1))
    if not 0 < spacing < np.inf or np.prod((high - low) / spacing) > _MOST_CELLS:
        raise Error(
            f"The spacing must be positive and give at most {_MOST_CELLS:,} cells, not {spacing}."
        )
    origin = low - spacing * np.array([0.618, 0.414])  # so that no side lies on a grid line
    cells = np.ceil((high - origin) / spacing).astype(int) + 1
    points, weights, whole = cell_rule(slicer, origin, spacing, cells)
    if not len(whole):
        raise Error(f"No cell of the size {spacing} fits in the region. Give a smaller spacing.")

    grid, psi = _Grid(origin, spacing, cells), weight_function(boundary, exponent)
    g = None if dirichlet is None else interpolate(boundary, dirichlet, exponent=exponent)
    sources = evaluate(source, points, "the source")
    if sources.ndim != 1 or (g and g.value_shape):
        raise Error("The source and the boundary values must give one number for each point.")

    def times(factor: Floats, matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array(matrix.multiply(factor.reshape(-1, 1)))

    weight, splines = psi.jet(points, _FIRST_ORDER), grid.basis(points, (0, 0))
    lift = g.jet(points, _FIRST_ORDER) if g else None
    stiffness = sparse.csr_array((splines.shape[1],) * 2)
    load = -(splines.T @ (weights * weight.value[0] * sources))
    for index in _FIRST_ORDER[1:]:
        slopes = times(weight.terms[index], splines) + times(
            weight.value, grid.basis(points, index)
        )
        stiffness = stiffness + slopes.T @ times(weights, slopes)
        if lift:
            load -= slopes.T @ (weights * lift.terms[index][0])
    extension = grid.extension(whole, splines.sum(axis=0) > 0)
    coefficients = spsolve((extension.T @ stiffness @ extension).tocsc(), extension.T @ load)
    return _Solution(grid, extension @ coefficients, psi, g)

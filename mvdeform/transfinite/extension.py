"""Delfour and Garon's two volume formulas."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints, as_floats, as_points, unit
from ..core.polygons import Faces, Polygons
from ..errors import Error
from .boundary import Boundary, Sites, Values, as_data, evaluate, over_nodes
from .interpolants import (
    TOLERANCE,
    Function,
    Interpolant,
    checked_exponent,
    checked_tolerance,
    weight_function,
)
from .jets import Index, Jet
from .patches import Patches, multilinear
from .shapes import patch_corners
from .slices import Slicer, eased
from .spheres import Sphere


class _VolumeMean(NamedTuple):
    """∫ g r^-k / ∫ r^-k."""

    exponent: float

    def integrand(self, d: Jet, weights: Floats, values: Floats) -> list[Jet]:
        w = weights[0] * d.dot(d) ** (-self.exponent / 2)
        return [over_nodes(w), over_nodes(w, values)]

    def combine(self, integrals: list[Jet]) -> Jet:
        return integrals[1] * integrals[0] ** -1


class _Extension(Function):
    def __init__(self, boundary: Boundary, g: Values, outside: Interpolant) -> None:
        super().__init__(boundary.dimension, outside.value_shape)
        self._g, self._outside, self._psi = g, outside, weight_function(boundary)

    def jet(self, points: Floats, indices: list[Index]) -> Jet:
        inside = self._psi(points) >= 0
        if inside.any() and len(indices) > 1:
            raise Error(
                "Within the region the extension is the given function, whose derivatives are not "
                "known."
            )
        if not inside.any():
            return self._outside.jet(points, indices)
        values = np.empty((len(points), *self.value_shape))
        values[inside], values[~inside] = (
            evaluate(self._g, points[inside], "the data"),
            self._outside(points[~inside]),
        )
        return Jet({indices[0]: values.reshape(len(points), -1).T}, indices)


def extend(
    boundary: Boundary, g: Values, exponent: float | None = None, tolerance: float = 1e-8
) -> Function:
    """Continue `g` from the region within `boundary` to all of space (Theorem 2.1).

    Outside it is the mean of g with the weight r^-exponent. `g` is asked only within the region,
    which in three or more dimensions must be star-shaped about its centroid.
    """
    exponent = checked_exponent(exponent, boundary.dimension)
    region = (
        _trapezoids(boundary)
        if isinstance(boundary, Patches) and boundary.dimension == 2
        else _cones(boundary)
    )
    data, shapes = as_data(region, g, "the data")
    rule = region.rule(data, checked_tolerance(tolerance), exponent)
    return _Extension(
        boundary, g, Interpolant(region, rule, _VolumeMean(exponent), shapes[0], tolerance)
    )


def _trapezoids(boundary: Patches) -> Patches:
    """The region in upright strips, each between two arcs."""
    slicer = Slicer(boundary)
    breaks = slicer.breaks(slicer.ends[..., 0].reshape(-1))
    strips, arcs, _ = slicer.crossings(0, (breaks[1:] + breaks[:-1]) / 2)

    def place(patches: Ints, at: Floats) -> Floats:
        strip = strips[2 * patches]
        x = breaks[strip] + np.diff(breaks)[strip] * eased(at[:, 0])[0]
        # Nodes come in columns, so far fewer crossings than nodes are needed.
        (pair, level), column = (
            (found := np.unique(np.c_[patches, x], axis=0, return_inverse=True))[0].T,
            found[1].reshape(-1),
        )
        low, high = (
            slicer.across(0, arcs[2 * pair.astype(int) + side], level)[column] for side in (0, 1)
        )
        return np.c_[x, low + (high - low) * at[:, 1]]

    return Patches(place, len(arcs) // 2, 2, 2)


def _cones(boundary: Boundary) -> Patches:
    """The region as cones from its centre to the boundary's patches, or to a cube's faces."""
    n = boundary.dimension
    if isinstance(boundary, Sphere):
        centre, count = boundary.centre, 2 * n

        def rim(patches: Ints, at: Floats) -> Floats:
            on_cube = np.c_[2 * (patches % 2) - 1, np.tan((2 * at - 1) * np.pi / 4)]
            turned = np.take_along_axis(on_cube, (np.arange(n) + patches[:, None] // 2) % n, axis=1)
            return centre + boundary.radius * unit(turned)

    else:
        assert isinstance(boundary, Patches)
        _, nodes, vectors = boundary.outline
        offsets = nodes - nodes[0, 0]
        centre = nodes[0, 0] + (offsets**2 * vectors).sum(axis=(0, 1)) / (
            2 * (offsets * vectors).sum(axis=(0, 1))
        )
        if (((nodes - centre) * vectors).sum(axis=2) < 0).any():
            raise Error(
                "In space, the region must be star-shaped about its centroid. Extend from a "
                "simpler one."
            )
        rim, count = boundary.place, len(boundary.signs)  # type: ignore[assignment]
    return Patches(
        lambda patches, at: centre + at[:, :1] * (rim(patches, at[:, 1:]) - centre), count, n, n
    )


class _LayerMean(NamedTuple):
    """∫ (f + ∇f·d / (n - k)) r^-k over the layer, divided by the same for the data 1."""

    exponent: float

    def integrand(self, d: Jet, weights: Floats, values: Floats) -> list[Jet]:
        n = len(d.value)
        blocks = values.reshape(n + 1, -1, *values.shape[1:])
        w = weights[0] * d.dot(d) ** (-self.exponent / 2)
        return [over_nodes(w, d.dot(blocks[1:]) * (1 / (n - self.exponent)) + blocks[0])]

    def combine(self, integrals: list[Jet]) -> Jet:
        return integrals[0][:-1] * integrals[0][-1] ** -1


def interpolate_in_volume(
    vertices: ArrayLike,
    facets: Faces,
    outer: ArrayLike,
    values: ArrayLike,
    exponent: float | None = None,
    tolerance: float = TOLERANCE,
) -> Interpolant:
    """The mean value interpolant by the formula that needs no normals.

    `facets` are segments in the plane or triangles in space, in any orientation. `outer` moves each
    vertex out to make a layer around the region, across which `values` fade to zero. The result
    holds within the region, and does not depend on the layer.
    """
    n = 2 if as_floats(vertices, "the vertices").shape[-1:] == (2,) else 3
    inner, far = as_points(vertices, "the vertices", n), as_points(outer, "the outer vertices", n)
    given, cells = as_floats(values, "the values"), Polygons.of(facets)
    if (
        not len(inner) == len(far) == len(given)
        or (cells.sizes != n).any()
        or not 0 <= cells.indices.min() <= cells.indices.max() < len(inner)
    ):
        raise Error(
            f"Give an outer vertex and a value for each vertex, and facets of {n} vertices."
        )
    exponent = checked_exponent(exponent, n)
    fields = np.c_[given.reshape(len(inner), -1), np.ones(len(inner))]
    sides = [
        patch_corners(side, cells.indices.reshape(-1, n))
        for side in (np.c_[inner, fields], np.c_[far, 0 * fields])
    ]
    corners = np.stack(sides, axis=1)

    def data(sites: Sites) -> Floats:
        own, at = corners[sites.patches], np.asarray(sites.parameters)
        here = multilinear(own, at)
        slopes = np.stack([multilinear(own, at + step) - here for step in np.eye(n)], axis=1)
        return np.c_[
            here[:, n:], np.linalg.solve(slopes[..., :n], slopes[..., n:]).reshape(len(at), -1)
        ]

    layer = Patches(
        lambda patches, at: multilinear(corners[patches, ..., :n], at), len(corners), n, n
    )
    rule = layer.rule(data, checked_tolerance(tolerance), exponent)
    return Interpolant(layer, rule, _LayerMean(exponent), given.shape[1:], tolerance)

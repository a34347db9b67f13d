"""Spheres in any dimension, with the circle and the interval."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy.special import roots_gegenbauer

from ..core.arrays import Floats, Ints, as_floats, lengths, unit
from ..errors import Error
from .boundary import BATCH_NODES, Batch, Boundary, Data, Rule, Sites, gauss_order, report_shortfall
from .shapes import curves

_MOST_NODES = 2**21
_MOST_TERMS = 1500


def sphere(center: ArrayLike, radius: float) -> Boundary:
    """The sphere in as many dimensions as `center` has coordinates."""
    centre = np.atleast_1d(as_floats(center, "the centre"))
    if (
        centre.ndim != 1
        or not len(centre)
        or not np.isfinite(centre).all()
        or not 0 < radius < np.inf
    ):
        raise Error("A sphere needs one finite point as its centre, and a positive radius.")
    if len(centre) == 2:
        return curves((lambda t: centre + radius * np.c_[np.cos(t), np.sin(t)], 0, 2 * np.pi))
    return (Interval if len(centre) == 1 else Sphere)(centre, float(radius))


def interval(start: float, stop: float) -> Boundary:
    """The two ends of an interval."""
    if not -np.inf < start < stop < np.inf:
        raise Error(f"An interval needs finite ends, the lower first, not {start} and {stop}.")
    return sphere([(start + stop) / 2], (stop - start) / 2)


def sphere_rule(dimension: int, count: int) -> tuple[Floats, Floats]:
    """Points and weights on the unit sphere, exact for polynomials below the degree 2 count."""
    if dimension == 1:
        return np.array([[-1.0], [1.0]]), np.ones(2)
    points, weights = sphere_rule(dimension - 1, count)
    heights, shares = roots_gegenbauer(count, (dimension - 2) / 2)
    rings = np.sqrt(1 - heights**2)[:, None, None] * points
    return np.c_[np.repeat(heights, len(points)), rings.reshape(-1, dimension - 1)], np.outer(
        shares, weights
    ).reshape(-1)


class Sphere(Boundary):
    """Each point gets rings around its own axis, closer together toward its nearest pole."""

    def __init__(self, centre: Floats, radius: float) -> None:
        self.centre, self.radius, self.dimension, self.size = (
            centre,
            radius,
            len(centre),
            2 * radius,
        )

    def _values(self, data: Data, normals: Floats) -> Floats:
        return data(Sites(self.centre + self.radius * normals, normals))

    def rule(self, data: Data, tolerance: float, exponent: float, costly: bool = False) -> Rule:
        data = self._fitted(data, tolerance) if costly else data
        order, n = gauss_order(tolerance, exponent + self.dimension), self.dimension
        probes = self.centre + 0.3 * self.radius * unit(
            np.random.default_rng(0).normal(size=(2, n))
        )

        def moments(count: int) -> tuple[Floats, float]:
            """Like the interpolants' integrands, they have the data times quadratics."""
            parts = list(self._batches(data, probes, 1e-3 * self.size, order, count))
            sums = sum(
                np.einsum(
                    "cbq,abq,ibq->cai", b.values, b.weights, b.nodes - self.centre[:, None, None]
                )
                for b in parts
            )
            return np.asarray(sums), sum(
                np.abs(b.values * lengths(b.weights.T).T).sum() for b in parts
            ) * self.radius / n

        count, (before, _) = 3, moments(3)
        while True:
            finer = count + max(count // 2, 1)
            after, scale = moments(finer)
            if (error := np.abs(after - before).max(initial=0) / (scale or 1)) <= max(
                0.1 * tolerance, 1e-14
            ):
                break
            count, before = finer, after
            if 2 * order * (1.5 * count) ** (n - 1) > _MOST_NODES / 4:
                report_shortfall(tolerance, max(error, tolerance))
                break
        return lambda points, contact, extra: self._batches(
            data, points, contact, order + extra, count + (extra + 1) // 2
        )

    def _batches(
        self, data: Data, points: Floats, contact: float, order: int, count: int
    ) -> Iterator[Batch]:
        n, offsets = self.dimension, points - self.centre
        distances = np.abs(lengths(offsets) - self.radius)
        axes = np.where(offsets.any(axis=1, keepdims=True), unit(offsets), np.eye(n)[0])
        # A reflection takes the first axis to each point's, up to its sign.
        mirrors = unit(axes + np.where(axes[:, :1] < 0, -1, 1) * np.eye(n)[0])
        around, shares = sphere_rule(n - 1, count)
        around = np.c_[0 * shares, around]
        nodes, weights = legendre.leggauss(order)
        coarse = np.linspace(0, np.pi, 4 + count // 3)
        levels = np.maximum(
            np.ceil(np.log2(coarse[1] * self.radius / np.maximum(distances, contact))), 0
        ).astype(int)
        for level in np.unique(levels):
            edges = np.r_[0, coarse[1] * 0.5 ** np.arange(level, 0, -1), coarse[1:]]
            for low, high in itertools.pairwise(edges):
                angles = low + (high - low) * (nodes + 1) / 2
                areas = np.outer(
                    (high - low) / 2 * weights * np.sin(angles) ** (n - 2), shares
                ).reshape(-1)
                rows, size = np.flatnonzero(levels == level), max(BATCH_NODES // len(areas), 1)
                for owners in (rows[i : i + size] for i in range(0, len(rows), size)):
                    mirror = mirrors[owners, None]
                    ring = around - 2 * (around * mirror).sum(axis=2, keepdims=True) * mirror
                    normals = (
                        np.cos(angles)[:, None, None] * axes[owners, None, None]
                        + np.sin(angles)[:, None, None] * ring[:, None]
                    )
                    yield self._batch(data, owners, normals.reshape(len(owners), -1, n), areas)
        if len(owners := np.flatnonzero(distances < contact)):
            yield self._batch(data, owners, axes[owners, None], np.full(1, 1e-100))._replace(
                touching=True
            )

    def _batch(self, data: Data, owners: Ints, normals: Floats, areas: Floats) -> Batch:
        values = self._values(data, normals.reshape(-1, self.dimension)).T.reshape(
            -1, *normals.shape[:2]
        )
        normals = np.ascontiguousarray(normals.transpose(2, 0, 1))
        nodes = self.centre[:, None, None] + self.radius * normals
        return Batch(owners, nodes, normals * areas * self.radius ** (self.dimension - 1), values)

    def _fitted(self, data: Data, tolerance: float) -> Data:
        """A polynomial of the least degree that fits the data."""
        n, degree = self.dimension, 2
        while True:
            powers = np.array(
                [
                    p
                    for p in itertools.product(range(2), *[range(degree + 1)] * (n - 1))
                    if sum(p) <= degree
                ]
            )

            def basis(normals: Floats, powers: Floats = powers) -> Floats:
                table = legendre.legvander(normals.T, powers.max())
                return np.prod([table[axis][:, powers[:, axis]] for axis in range(n)], axis=0)

            normals = unit(np.random.default_rng(0).normal(size=(2 * len(powers) + 10, n)))
            values = self._values(data, normals)
            coefficients = np.linalg.lstsq(basis(normals), values, rcond=None)[0]
            error = np.abs(basis(normals) @ coefficients - values).max() / (
                np.abs(values).max() or 1
            )
            if error <= tolerance or 2 * len(powers) > _MOST_TERMS:
                if error > tolerance:
                    report_shortfall(tolerance, error)
                return lambda sites: basis(sites.normals) @ coefficients
            degree += max(degree // 3, 2)


class Interval(Sphere):
    def rule(self, data: Data, tolerance: float, exponent: float, costly: bool = False) -> Rule:
        self._values(data, np.ones((1, 1)))  # as in any rule, bad data shows now

        def batches(points: Floats, contact: float, order: int) -> Iterator[Batch]:
            for end in (-1.0, 1.0):
                on = np.abs(points[:, 0] - self.centre[0] - end * self.radius) < contact
                for touching in np.unique(on).tolist():
                    owners = np.flatnonzero(on == touching)
                    yield self._batch(
                        data, owners, np.full((len(owners), 1, 1), end), np.ones(1)
                    )._replace(touching=touching)

        return batches

    def vertex_data(self, values: Floats) -> Data:
        if len(values) != 2:
            raise Error(f"An interval has 2 ends, but the data has {len(values)} rows.")
        return lambda sites: values[(sites.normals[:, 0] > 0).astype(int)]

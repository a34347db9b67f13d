"""Adaptive quadrature on images of squares and cubes, for all evaluation points at once.

It works in two stages. First the patches are halved into panels until polynomials fit the geometry
and the data. Then each point halves the panels that are near it, by interpolation alone, until
Gauss's rule suits the kernel too.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..core.arrays import Floats, Ints, diagonal, unit
from ..errors import Error
from .boundary import BATCH_NODES, Batch, Boundary, Data, Rule, Sites, gauss_order, report_shortfall

Placer = Callable[[Ints, Floats], Floats]  # patches (k,) and parameters (k, rank) to points (k, n)
_MOST_NODES = 2**21
_NOISE = 4e-15
_PAIRS = 2**18  # of points and panels, in the first level


class _Gauss:
    """Operators on values at the Gauss nodes of [0, 1]."""

    def __init__(self, order: int) -> None:
        nodes, weights = legendre.leggauss(order)
        self.nodes, self.weights = (nodes + 1) / 2, weights / 2
        coefficients = np.linalg.inv(legendre.legvander(nodes, order - 1))
        self.tail = coefficients[-2:]
        self.slope = 2 * legendre.legvander(nodes, order - 2) @ legendre.legder(coefficients)
        self.halves = [
            legendre.legvander((nodes + side) / 2, order - 1) @ coefficients for side in (-1, 1)
        ]

    def grid(self, rank: int) -> tuple[Floats, Floats]:
        """Nodes (q, rank) and weights (q,) on the unit cube."""
        nodes, weights = (
            np.array(list(itertools.product(each, repeat=rank)))
            for each in (self.nodes, self.weights)
        )
        return nodes, weights.prod(axis=1)


def _along(operator: Floats, values: Floats, axis: int) -> Floats:
    """Values are (channels, panels, nodes, ..., nodes)."""
    return np.moveaxis(np.moveaxis(values, 2 + axis, -1) @ operator.T, -1, 2 + axis)


def _from_first(values: Floats) -> tuple[Floats, Floats]:
    """Values less each panel's first, and those. Rounding then scales with the panel."""
    first = values[(slice(None),) * 2 + (slice(1),) * (values.ndim - 2)]
    return values - first, first


class Panels(NamedTuple):
    patches: Ints
    lows: Floats  # (panels, rank), in the patch's parameters
    widths: Floats

    def halved(self, chosen: Ints, axes: Ints) -> "Panels":
        step = self.widths[chosen] * np.eye(self.lows.shape[1])[axes] / 2
        lows, widths = self.lows[chosen], self.widths[chosen] - step
        return Panels(
            np.tile(self.patches[chosen], 2), np.r_[lows, lows + step], np.r_[widths, widths]
        )


class Patches(Boundary):
    """Patches of `rank` parameters in `dimension` dimensions: a boundary, or a volume if equal.

    `signs` turns each patch's normal outward.
    """

    def __init__(self, place: Placer, count: int, rank: int, dimension: int) -> None:
        self.place, self.rank, self.dimension = place, rank, dimension
        self.signs = np.ones(count)
        self.whole = Panels(np.arange(count), np.zeros((count, rank)), np.ones((count, rank)))
        points = self._sample(self.whole, _Gauss(8))[0].points
        if not diagonal(points):
            raise Error("The boundary has no extent.")
        self.size, self._reach = diagonal(points), float(np.abs(points).max())

    def _sample(self, panels: Panels, gauss: _Gauss) -> tuple[Sites, Floats]:
        """The nodes, and there the points and the densities of area vector or volume."""
        grid, n = gauss.grid(self.rank)[0], self.dimension
        parameters = (panels.lows[:, None] + panels.widths[:, None] * grid).reshape(-1, self.rank)
        patches = np.repeat(panels.patches, len(grid))
        points = self.place(patches, parameters)
        y = points.T.reshape(n, -1, *[len(gauss.nodes)] * self.rank)
        tangents = np.array(
            [_along(gauss.slope, _from_first(y)[0], axis) for axis in range(self.rank)]
        )
        matrices = np.moveaxis(tangents.reshape(self.rank, n, -1), -1, 0)
        if self.rank == n:
            density = np.abs(np.linalg.det(matrices))[None]
        else:
            minors = [(-1) ** i * np.linalg.det(np.delete(matrices, i, axis=2)) for i in range(n)]
            density = np.array(minors) * self.signs[patches]
        return Sites(points, unit(density.T), patches, parameters), np.r_[
            y, density.reshape(-1, *y.shape[1:])
        ]

    def _resolve(
        self, data: Data, gauss: _Gauss, tolerance: float, margin: float
    ) -> tuple[Panels, Floats]:
        """Panels that fit, and their points, densities and data: (channels, panels, nodes, ...)."""
        n, panels, done, target = (
            self.dimension,
            self.whole,
            [],
            max(tolerance * margin, 10 * _NOISE),
        )
        scale, nodes = 0.0, 0
        while len(panels.patches):
            sites, geometry = self._sample(panels, gauss)
            values = data(sites).T.reshape(-1, *geometry.shape[1:])
            scale, nodes = (
                max(scale, float(np.abs(values).max(initial=0))),
                nodes + len(sites.points),
            )
            # Rounded points make the data as noisy as they are.
            noise = _NOISE * self._reach / self.size
            errors = np.maximum(
                self._tails(geometry[:n], gauss)
                / self.size
                / max(min(target, 1e-3 * tolerance), noise),
                self._tails(values, gauss) / (scale or 1) / max(target, 3 * noise),
            )
            # A jump or a kink is done when its panel is too small to matter.
            rough = (errors * (panels.widths > target)).max(axis=1) > 1
            if rough.any() and nodes + 2 * rough.sum() * values[0, 0].size > _MOST_NODES // (
                1 if margin < 1 else 32
            ):
                reached = (
                    (errors.max(axis=1) * panels.widths.prod(axis=1))[rough].sum()
                    * target
                    / len(self.signs)
                )
                if reached > tolerance:
                    report_shortfall(tolerance, reached)
                rough[:] = False
            done.append(
                (Panels(*(part[~rough] for part in panels)), np.r_[geometry, values][:, ~rough])
            )
            panels = panels.halved(
                np.flatnonzero(rough), (errors * (panels.widths > target)).argmax(axis=1)[rough]
            )
        kept, tables = zip(*done, strict=True)
        return Panels(*map(np.concatenate, zip(*kept, strict=True))), np.concatenate(tables, axis=1)

    def _tails(self, values: Floats, gauss: _Gauss) -> Floats:
        """The size of the highest coefficients, (panels, rank)."""
        tails = (
            np.abs(_along(gauss.tail, _from_first(values)[0], axis)) for axis in range(self.rank)
        )
        return np.transpose(
            [tail.max(axis=(0, *range(2, 2 + self.rank)), initial=0) for tail in tails]
        )

    @cached_property
    def outline(self) -> tuple[Panels, Floats, Floats]:
        """Panels that fit the geometry, their nodes (panels, q, n), and the nodes' area vectors."""
        gauss, n = _Gauss(12), self.dimension
        panels, table = self._resolve(lambda sites: sites.points[:, :1], gauss, 1e-7, 0.1)
        flat = table.reshape(len(table), len(panels.patches), -1).transpose(1, 2, 0)
        return panels, flat[..., :n], flat[..., n : 2 * n] * gauss.grid(self.rank)[1][:, None]

    def turn(self, patches: Ints) -> None:
        self.signs[patches] *= -1
        self.__dict__.pop("outline", None)

    def rule(self, data: Data, tolerance: float, exponent: float, costly: bool = False) -> Rule:
        gauss = _Gauss(gauss_order(tolerance, exponent + 2))
        table = self._resolve(data, gauss, tolerance, 1.0 if costly else 0.01)[1]

        def batches(points: Floats, contact: float, order: int) -> Iterator[Batch]:
            chunk = max(min(_PAIRS // table.shape[1], 2**21 // table[0, 0].size ** 2), 1)
            for start in range(0, len(points), chunk):
                owners = np.arange(start, min(start + chunk, len(points)))
                yield from self._refine(table, gauss, points, owners, contact, 2 + 0.25 * order)

        return batches

    def _refine(
        self,
        table: Floats,
        gauss: _Gauss,
        points: Floats,
        owners: Ints,
        contact: float,
        separation: float,
    ) -> Iterator[Batch]:
        n, weights = self.dimension, gauss.grid(self.rank)[1]
        split = n + (n if self.rank < n else 1)
        panel, owner = (
            pairs.reshape(-1) for pairs in np.meshgrid(np.arange(table.shape[1]), owners)
        )
        while len(panel):
            flat = table.reshape(*table.shape[:2], -1)
            centres = flat[:n].mean(axis=2)
            radii = 1.03 * np.sqrt(((flat[:n] - centres[..., None]) ** 2).sum(axis=0).max(axis=1))
            near = ((points.T[:, owner] - centres[:, panel]) ** 2).sum(axis=0) < (
                separation * radii[panel]
            ) ** 2
            touching = near & (radii[panel] < contact)
            size, areas = max(BATCH_NODES // len(weights), 1), flat[n:split] * weights
            for pairs, touches in (
                (np.flatnonzero(~near), False),
                (np.flatnonzero(touching), True),
            ):
                for part in (pairs[i : i + size] for i in range(0, len(pairs), size)):
                    parts = (
                        each.take(panel[part], axis=1) for each in (flat[:n], areas, flat[split:])
                    )
                    nodes, area, values = parts
                    yield Batch(owner[part], nodes, area, values, touches)
            parents, panel = np.unique(panel[near & ~touching], return_inverse=True)
            table = self._halved(table[:, parents], gauss)
            table[n:split] /= 2
            panel, owner = np.r_[panel, panel + len(parents)], np.tile(owner[near & ~touching], 2)

    def _halved(self, table: Floats, gauss: _Gauss) -> Floats:
        """Each panel cut across its longest direction: all first halves, then all second ones."""
        y, inner = table[: self.dimension], tuple(range(1, self.rank))
        spans = [
            ((y.take(-1, 2 + axis) - y.take(0, 2 + axis)) ** 2).sum(axis=0).max(axis=inner)
            for axis in range(self.rank)
        ]
        longest, halves = np.argmax(spans, axis=0), np.empty((len(table), 2, *table.shape[1:]))
        for axis, side in itertools.product(range(self.rank), range(2)):
            rest, first = _from_first(table[:, longest == axis])
            halves[:, side][:, longest == axis] = first + _along(gauss.halves[side], rest, axis)
        return halves.reshape(len(table), -1, *table.shape[2:])


def multilinear(corners: Floats, parameters: Floats) -> Floats:
    """Blend (k, 2, ..., 2, channels) corner values by (k, rank) parameters."""
    for t in parameters.T:
        t = t.reshape(-1, *[1] * (corners.ndim - 2))
        corners = corners[:, 0] + t * (corners[:, 1] - corners[:, 0])
    return corners

"""Quadrature over a region of the plane, cell by cell of a square grid."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..core.arrays import Floats, Ints, ranges
from .slices import Slicer, eased


class CellRule(NamedTuple):
    points: Floats  # (k, 2)
    weights: Floats
    whole: Ints  # (cells, 2): those that the boundary does not cut


def _gauss(order: int) -> tuple[Floats, Floats]:
    nodes, weights = legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def cell_rule(slicer: Slicer, origin: Floats, spacing: float, shape: Ints) -> CellRule:
    """Cut cells are split where the boundary enters, leaves or turns, so each part is smooth."""
    marks = [(np.floor((slicer.ends[0] - origin) / spacing).astype(int), slicer.ends[0, :, 0])]
    for axis in range(2):
        levels = origin[axis] + spacing * np.arange(shape[axis] + 1)
        lines, _, places = slicer.crossings(axis, levels)
        other = np.floor((places - origin[1 - axis]) / spacing).astype(int)
        for side in (0, 1):
            cells = np.c_[other, lines - side] if axis else np.c_[lines - side, other]
            marks.append((cells, places if axis else levels[lines]))
    breaks: dict[tuple[int, ...], list[float]] = {}
    for cells, xs in marks:
        for cell, x in zip(cells.tolist(), xs.tolist(), strict=True):
            breaks.setdefault(tuple(cell), []).append(x)

    strips = [
        (left, right, origin[1] + spacing * j)
        for (i, j), xs in breaks.items()
        for left, right in itertools.pairwise(
            slicer.breaks(np.r_[xs, origin[0] + spacing * np.array([i, i + 1])])
        )
    ]
    cut_points, cut_weights = _cut_cells(slicer, np.array(strips), spacing)

    lines, _, places = slicer.crossings(0, origin[0] + spacing * (np.arange(shape[0]) + 0.5))
    first, last = np.ceil((places - origin[1]) / spacing - 0.5).astype(int).reshape(-1, 2).T
    inside = np.c_[np.repeat(lines[::2], last - first), ranges(first, last - first)]
    whole = np.array(
        [cell for cell in inside.tolist() if tuple(cell) not in breaks], dtype=int
    ).reshape(-1, 2)
    nodes, weights = _gauss(5)
    square = np.array(list(itertools.product(nodes, repeat=2)))
    points = (origin + spacing * (whole[:, None] + square)).reshape(-1, 2)
    areas = np.tile(spacing**2 * np.outer(weights, weights).reshape(-1), len(whole))
    return CellRule(np.r_[points, cut_points], np.r_[areas, cut_weights], whole)


def _cut_cells(slicer: Slicer, strips: Floats, spacing: float) -> tuple[Floats, Floats]:
    """Upright lines through strips (left, right, bottom), clipped to the region and the cell."""
    left, right, bottom = strips.T[..., None]
    (t, slope), weights = eased(_gauss(12)[0]), _gauss(12)[1]
    xs, widths = (
        (left + (right - left) * t).reshape(-1),
        ((right - left) * slope * weights).reshape(-1),
    )
    lines, _, places = slicer.crossings(0, xs)
    line, floor = lines[::2], np.repeat(bottom, len(t))[lines[::2]]
    low, high = np.clip(places.reshape(-1, 2).T, floor, floor + spacing)
    line, low, high = (each[high > low, None] for each in (line, low, high))
    nodes, weights = _gauss(6)
    ys = low + (high - low) * nodes
    return np.c_[(xs[line] + 0 * ys).reshape(-1), ys.reshape(-1)], (
        widths[line] * (high - low) * weights
    ).reshape(-1)

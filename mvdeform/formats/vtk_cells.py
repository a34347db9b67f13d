"""The cells of VTK data sets, and which of them a deformation turns inside out."""

from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.polygons import Polygons

# A corner of a cell, then its three neighbours. Higher-order cells list their corners first.
_TETRAHEDRON = "0123"
_HEXAHEDRON = "0134 1205 2316 3027 4750 5461 6572 7643"
_VOXEL = "0124 1305 3217 2036 4650 5471 7563 6742"
_WEDGE = "0123 1204 2015 3540 4351 5432"
_PYRAMID = "0134 1204 2314 3024"
_CORNERS = {  # by VTK's numbers for cell types
    (10, 24, 71, 78): _TETRAHEDRON,
    (12, 25, 29, 33, 72, 79): _HEXAHEDRON,
    (11,): _VOXEL,
    (13, 26, 31, 32, 73, 80): _WEDGE,
    (14, 27, 37): _PYRAMID,
}
BENDING = {11: 12, 8: 9}  # hexahedra stand in for voxels, and quads for pixels


def cell_polygons(cells: Any) -> Polygons:
    """The points of each cell of a data set or a vtkCellArray."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if cells.IsA("vtkPolyData"):
        kinds = cells.GetVerts(), cells.GetLines(), cells.GetPolys(), cells.GetStrips()
        parts = [cell_polygons(kind) for kind in kinds]
        return Polygons.joined(parts)
    if not cells.GetNumberOfCells():
        return Polygons.triangles(np.zeros(0, dtype=int))
    if not cells.IsA("vtkCellArray"):
        cells = (
            cells if cells.IsA("vtkUnstructuredGrid") else cells.cast_to_unstructured_grid()
        ).GetCells()
    indices, offsets = map(vtk_to_numpy, (cells.GetConnectivityArray(), cells.GetOffsetsArray()))
    return Polygons(indices.astype(np.int64), np.diff(offsets).astype(np.int64))


def inverted_cells(data_set: Any, moved: Floats) -> Ints:
    """The volume cells in which some corner's volume changes its sign, or vanishes."""
    grid = data_set.cast_to_unstructured_grid()
    cells, rest = cell_polygons(grid), np.asarray(grid.points, dtype=np.float64)
    inverted = np.zeros(len(cells), dtype=bool)
    for types, corners in _CORNERS.items():
        chosen = np.flatnonzero(np.isin(grid.celltypes, types))
        for corner in corners.split():
            points = cells.indices[cells.starts[chosen, None] + np.array(list(corner), dtype=int)]
            before, after = (np.sign(_volumes(each[points])) for each in (rest, moved))
            inverted[chosen] |= (before != 0) & (before != after)
    return np.flatnonzero(inverted)


def cell_edges(data_set: Any) -> Ints:
    """(k, 2) points: enough edges of every cell to show how thin it is."""
    if data_set.IsA("vtkPolyData"):
        edges = cell_polygons(data_set).edges
        return edges[edges[:, 0] != edges[:, 1]]
    grid = data_set.cast_to_unstructured_grid()
    cells = cell_polygons(grid)
    found = [cells.edges[(cells.sizes > 1)[cells.owners]]]
    for types, corners in _CORNERS.items():
        starts = cells.starts[np.isin(grid.celltypes, types), None]
        for corner in corners.split()[:3:2]:
            found += [
                cells.indices[starts + np.array([corner[0], end], dtype=int)] for end in corner[2:]
            ]
    return np.concatenate(found)


def unbending_cells(grid: Any, moved: Floats) -> Ints:
    """The voxels and pixels, if any of them no longer lies along the axes, as VTK takes them to."""
    if not grid.IsA("vtkUnstructuredGrid") or not np.isin(grid.celltypes, list(BENDING)).any():
        return np.arange(0)
    chosen, cells = np.flatnonzero(np.isin(grid.celltypes, list(BENDING))), cell_polygons(grid)
    edges = cells.edges[np.isin(cells.owners, chosen)].T
    before, after = (each[edges[1]] - each[edges[0]] for each in (np.asarray(grid.points), moved))
    after[np.abs(after) < 1e-9 * np.abs(after).max(axis=1, keepdims=True)] = 0
    return chosen[:0] if np.array_equal(np.sign(before), np.sign(after)) else chosen


def corner_swaps(starts: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """The places to exchange, to go round each layer of voxels and pixels that start here."""
    third = np.r_[starts + 2, starts[sizes == 8] + 6]
    return np.r_[third, third + 1], np.r_[third + 1, third]


def _volumes(tetrahedra: Floats) -> Floats:
    a, b, c = np.moveaxis(tetrahedra[:, 1:] - tetrahedra[:, :1], 1, 0)
    return (np.cross(a, b) * c).sum(axis=1)

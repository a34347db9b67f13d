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


def cell_polygons(cells: Any) -> Polygons:
    """The points of each cell of a data set or a vtkCellArray."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    if cells.IsA("vtkPolyData"):
        kinds = cells.GetVerts(), cells.GetLines(), cells.GetPolys(), cells.GetStrips()
        parts = [cell_polygons(kind) for kind in kinds]
        return Polygons(
            np.concatenate([p.indices for p in parts]), np.concatenate([p.sizes for p in parts])
        )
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


def _volumes(tetrahedra: Floats) -> Floats:
    a, b, c = np.moveaxis(tetrahedra[:, 1:] - tetrahedra[:, :1], 1, 0)
    return (np.cross(a, b) * c).sum(axis=1)

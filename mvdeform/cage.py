"""The cage: a closed surface around the model."""

import os
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Floats, Ints, as_floats, as_points, diagonal, frozen, lengths
from .errors import Error, counted
from .outline import build_outline
from .polygons import Polygons
from .topology import build_topology

_SEAM_TOLERANCE = 1e-5  # of the cage's size: how far a pose may part welded vertices


class Cage:
    """A closed polygon mesh at rest.

    `vertices` is (v, 3) and `faces` an (f, 3) or (f, 4) array or a list of polygons. Both stay as
    given. Behind them, repeated vertices are welded, faces turned outward and polygons split.

    With (v, 2) vertices it is a cage in the plane: one polygon, or the loops that `faces` lists.
    """

    def __init__(self, vertices: Any, faces: Any = None, *, _first_index: int = 0) -> None:
        vertices = as_floats(vertices, "the cage")
        self.dimension = 2 if vertices.shape[1:] == (2,) else 3
        self.vertices: Floats = frozen(as_points(vertices, "the cage", self.dimension).copy())
        if faces is None:
            faces = [range(len(vertices))] if self.dimension == 2 else []
        polygons = checked_polygons(faces, len(self.vertices), _first_index)
        self._polygons = Polygons(frozen(polygons.indices.copy()), polygons.sizes)
        self._first_index = _first_index
        if self.dimension == 2:
            self._topology = build_outline(self.vertices, self._polygons)
        else:
            self._topology = build_topology(self.vertices, self._polygons, _first_index)
        used = self.vertices[self._topology.used_vertices()]
        self._centre: Floats = (used.min(axis=0) + used.max(axis=0)) / 2
        self._size = diagonal(used)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Cage":
        """Read a cage from a mesh file."""
        from . import formats

        mesh = formats.read(path)
        polygons = mesh.polygons
        try:
            return cls(mesh.points, polygons, _first_index=mesh.first_index)
        except Error as error:
            raise Error(f"{path}: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the cage as a mesh file, in the format that the extension names."""
        from . import formats

        if self.dimension == 2:
            raise Error("Mesh files hold no planar cages. Save its vertices with numpy.save.")
        formats.write_geometry(path, self.vertices, self._polygons)

    @property
    def faces(self) -> Ints | list[list[int]]:
        """An (f, k) array if all faces have k corners, else a list of polygons."""
        return self._polygons.faces()

    @property
    def triangles(self) -> Floats:
        """(t, 3, 3) corner positions, after polygons are split and turned outward."""
        return self._topology.triangles(self.vertices)

    def __repr__(self) -> str:
        vertices = counted(len(self.vertices), "vertex", "vertices")
        return f"<Cage of {vertices} and {counted(len(self._polygons), 'face')}>"

    @cached_property
    def _affine_fit(self) -> tuple[Ints, Floats, Floats]:
        """The used vertices, a basis of affine functions on them, and its pseudo-inverse."""
        used = self._topology.used_vertices()
        basis = np.c_[(self.vertices[used] - self._centre) / self._size, np.ones(len(used))]
        return used, basis, np.linalg.pinv(basis)

    def _check_pose(self, posed: Floats, polygons: Polygons | None) -> None:
        """Refuse (..., v, 3) positions that are not a pose of this cage."""
        if posed.shape[-2] != len(self.vertices):
            raise Error(
                f"The posed cage has {posed.shape[-2]} vertices, but the rest cage has "
                f"{len(self.vertices)}. Pose the cage by moving its vertices only, and save both "
                "the same way."
            )
        merged = self._topology.merged
        if polygons is not None and not _same_surface(merged, self._polygons, polygons):
            raise Error(
                "The posed cage has the rest cage's number of vertices but other faces, so its "
                "vertices were reordered. Export both with the option to keep the vertex order."
            )
        copies = np.flatnonzero(merged != np.arange(len(merged)))
        if len(copies) and posed.size:
            gaps = lengths(posed[..., copies, :] - posed[..., merged[copies], :])
            gaps = gaps.reshape(-1, len(copies)).max(axis=0)
            size = max(self._size, float(lengths(np.ptp(posed[..., copies, :], axis=-2)).max()))
            if len(torn := copies[gaps > _SEAM_TOLERANCE * size]):
                first = self._first_index
                raise Error(
                    f"The pose pulls apart vertices {merged[torn[0]] + first} and "
                    f"{torn[0] + first} "
                    f"(counted from {first}), which are welded in the rest cage. Move them "
                    "together, and keep the vertex order."
                )


def checked_polygons(faces: Any, vertex_count: int, first_index: int = 0) -> Polygons:
    polygons = Polygons.of(faces)
    if not len(polygons):
        raise Error("The cage has no faces. It must be a closed surface, not just points.")
    if len(wrong := np.flatnonzero((polygons.indices < 0) | (polygons.indices >= vertex_count))):
        raise Error(
            f"Face {polygons.owners[wrong[0]] + first_index} of the cage names vertex "
            f"{polygons.indices[wrong[0]] + first_index}, but the vertices are numbered "
            f"{first_index} to {vertex_count - 1 + first_index}."
        )
    return polygons


def _same_surface(merged: Ints, rest: Polygons, posed: Polygons) -> bool:
    """Whether the faces agree up to order, winding and the splitting of polygons."""
    if not len(posed) or (
        np.array_equal(rest.indices, posed.indices) and np.array_equal(rest.sizes, posed.sizes)
    ):
        return True
    a, b = (
        {frozenset(face) for face in Polygons(merged[each.indices], each.sizes).lists() if face}
        for each in (rest, posed)
    )
    return _parts_of(b, a) or _parts_of(a, b)


def _parts_of(parts: set[frozenset[int]], wholes: set[frozenset[int]]) -> bool:
    around = defaultdict(list)
    for whole in wholes:
        for vertex in whole:
            around[vertex].append(whole)
    return all(any(part <= whole for whole in around[min(part)]) for part in parts - wholes)

"""STL, as text and binary. Every triangle has three vertices of its own."""

import re
from functools import cached_property
from pathlib import Path

import numpy as np

from ..core.arrays import Floats, area_vectors, unit
from ..core.files import read_bytes, write_bytes
from ..core.jacobians import with_lengths_of
from ..core.polygons import Polygons
from ..core.triangulation import triangulate
from .mesh_file import Deformation, MeshFile
from .text import Text

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_HEADER_SIZE = 84


class StlFile(MeshFile):
    suffixes = (".stl",)

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._data = data = read_bytes(path)
        self._count = int.from_bytes(data[80:_HEADER_SIZE], "little")
        size = _HEADER_SIZE + self._count * _FACET.itemsize
        # Binary headers may start with "solid" too, so only the size or a facet tells.
        start = data[:4096].replace(b"\0", b"")
        self._text: Text | None = None
        if size != len(data) and re.search(rb"(?i)facet\s+normal|endsolid", start):
            self._read_text(Text(path, data, comments=False))
        elif len(data) < size:
            raise self.error(
                f"As binary STL it needs {size:,} bytes for the {self._count:,} triangles in its "
                f"header, but it has {len(data):,}. It is cut off or no STL file: export it again."
            )
        else:
            facets = np.frombuffer(data, _FACET, self._count, _HEADER_SIZE)
            self.points = facets["corners"].reshape(-1, 3).astype(np.float64)
            if facets["attribute"].any():
                self.extras.add("face colours")

    def _read_text(self, text: Text) -> None:
        self._text = text
        facets, vertices, ends = map(text.lines_of, ("facet", "vertex", "endfacet"))
        self._words = text.triples(vertices, 1, "A vertex")
        self.points = text.floats(self._words)
        self._normal_words = text.triples(facets, 2, "A facet's normal")
        counts = np.bincount(np.searchsorted(facets, vertices), minlength=len(facets) + 1)
        if counts[0]:
            raise text.error(
                self._words[0, 0], "This vertex is in no facet. Export the file again."
            )
        text.require(
            counts[1:] == 3, text.lines[facets], "This facet does not have three vertices."
        )
        if len(ends) < len(facets):
            raise text.error(text.lines[-1], "A facet has no end. Is the file cut off?")
        if len(text.lines_of("solid")) > 1:
            self.extras.add("the division into solids")

    @cached_property
    def polygons(self) -> Polygons:
        return Polygons.triangles(np.arange(len(self.points)))

    def write(self, path: Path, deformation: Deformation) -> None:
        if text := self._text:
            old = text.floats(self._normal_words, finite=False)
            edits = [
                text.changes(self._words, self.points, deformation.points),
                text.changes(self._normal_words, old, self._normals(old, deformation.points)),
            ]
            write_bytes(path, text.edited(edits))
            return
        data = bytearray(self._data)
        facets = np.frombuffer(data, _FACET, self._count, _HEADER_SIZE)
        facets["corners"] = deformation.points.reshape(-1, 3, 3)
        facets["normal"] = self._normals(facets["normal"].astype(np.float64), deformation.points)
        write_bytes(path, data)

    def _normals(self, old: Floats, points: Floats) -> Floats:
        """An STL normal is by definition its triangle's."""
        moved = (points != self.points).reshape(-1, 9).any(axis=1, keepdims=True)
        return np.where(moved, with_lengths_of(old, area_vectors(points.reshape(-1, 3, 3))), old)


def geometry_bytes(points: Floats, polygons: Polygons) -> bytes:
    corners = points[triangulate(points, polygons)]
    facets = np.zeros(len(corners), _FACET)
    facets["corners"], facets["normal"] = corners, unit(area_vectors(corners))
    return b"mvdeform".ljust(80) + len(facets).to_bytes(4, "little") + facets.tobytes()

"""Wavefront OBJ."""

import os
import re
from functools import cached_property
from pathlib import Path

import numpy as np

from ..core.arrays import Floats, Ints, ranges, sum_by, unit
from ..core.files import read_bytes, write_bytes
from ..core.jacobians import carry_normals, with_lengths_of
from ..core.polygons import Polygons
from .mesh_file import COLOURS, MATERIALS, NORMALS, UVS, Deformation, MeshFile, bring_along
from .numbers import rows_text
from .text import Edits, Text, decoded

# Faces that share a normal get their own once they turn further apart than this.
_SPLIT_COSINE = np.cos(np.radians(2))
_OTHER_STATEMENTS = {"vt": UVS, "usemtl": MATERIALS, "g": "groups", "l": "lines"}


class ObjFile(MeshFile):
    suffixes = (".obj",)
    first_index = 1

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.text = text = Text(path, read_bytes(path), continuations=True)
        vertex_lines = text.lines_of("v")
        self._vertex_words = text.triples(vertex_lines, 1, "A vertex")
        self.points = text.floats(self._vertex_words)
        self._normal_words = text.triples(text.lines_of("vn"), 1, "A normal")
        self._normals = text.floats(self._normal_words, finite=False)
        self._read_faces()

        self.extras = {name for word, name in _OTHER_STATEMENTS.items() if len(text.lines_of(word))}
        if len(self._normals):
            self.extras.add(NORMALS)
        if (text.sizes[vertex_lines] > 6).any():
            self.extras.add(COLOURS)

    def _read_faces(self) -> None:
        """Corners are v, v/vt, v//vn or v/vt/vn."""
        text = self.text
        lines = text.lines_of("f")
        text.require(
            text.sizes[lines] > 3,
            text.lines[lines],
            "A face needs three corners. Is the file cut off?",
        )
        self._sizes = text.sizes[lines] - 1
        words = ranges(text.lines[lines] + 1, self._sizes)
        starts, ends = text.starts[words], text.ends[words]
        slashes = np.r_[np.flatnonzero(text.bytes == ord("/")), [len(text.bytes)] * 2]
        first = np.searchsorted(slashes, starts)
        numbers = text.integers_between(starts, np.minimum(slashes[first], ends))
        self._corners = self._resolve(numbers, words, self._vertex_words, "vertex")

        # Some exporters name normals and write none.
        self._lit = lit = np.flatnonzero((slashes[first + 1] + 1 < ends) & bool(len(self._normals)))
        self._normal_spans = slashes[first[lit] + 1] + 1, ends[lit]
        numbers = text.integers_between(*self._normal_spans)
        self._corner_normals = self._resolve(numbers, words[lit], self._normal_words, "normal")

    def _resolve(self, numbers: Ints, words: Ints, defined: Ints, what: str) -> Ints:
        """Indices from 0. A negative number counts back from the place where it stands."""
        indices = numbers - 1
        back = np.flatnonzero(numbers < 0)
        indices[back] += np.searchsorted(defined[:, 0], words[back]) + 1
        if len(bad := np.flatnonzero((indices < 0) | (indices >= len(defined)))):
            raise self.text.error(
                words[bad[0]],
                f"The face names {what} {numbers[bad[0]]}, but the file has {len(defined)}, "
                "counted from 1. Export it again.",
            )
        return indices

    @cached_property
    def polygons(self) -> Polygons:
        return Polygons(self._corners, self._sizes)

    def write(self, path: Path, deformation: Deformation) -> None:
        edits = [self.text.changes(self._vertex_words, self.points, deformation.points)]
        if len(self._normals) and len(edits[0].texts):
            edits += self._normal_edits(deformation.jacobians)
        write_bytes(path, self.text.edited(edits))
        self._bring_materials(path.parent)

    def _normal_edits(self, jacobians: Floats) -> list[Edits]:
        old = self._normals
        if not len(self._lit):  # a point cloud pairs them by order
            paired = len(old) == len(self.points)
            return [
                self.text.changes(
                    self._normal_words, old, carry_normals(jacobians, old) if paired else old
                )
            ]

        # A use is a normal at a vertex.
        keys = self._corner_normals * len(self.points) + self._corners[self._lit]
        keys, use_of_corner = np.unique(keys, return_inverse=True)
        normal, vertex = np.divmod(keys, len(self.points))
        carried = carry_normals(jacobians[vertex], old[normal])
        new = with_lengths_of(old, sum_by(normal, carried, len(old)))

        astray = ((unit(carried) * unit(new)[normal]).sum(axis=1) < _SPLIT_COSINE) & carried.any(
            axis=1
        )
        face, a_face = self.polygons.owners[self._lit], np.zeros(len(old), dtype=int)
        a_face[self._corner_normals] = face
        shared = (
            np.bincount(self._corner_normals, face != a_face[self._corner_normals], len(old)) > 0
        )
        split = (shared & (np.bincount(normal, astray, len(old)) > 0))[normal]
        first = np.r_[True, normal[1:] != normal[:-1]]
        new[normal[split & first]] = carried[split & first]
        edits = [self.text.changes(self._normal_words, old, new)]
        if (added := split & ~first).any():
            # Each added normal follows the one that it comes from, so later numbers shift.
            numbers = normal + np.searchsorted(normal[added], normal) + 1
            numbers[added] = normal[added] + np.arange(added.sum()) + 2
            edits.append(Edits(*self._normal_spans, numbers.astype("S")[use_of_corner]))
            places = self.text.ends[self._normal_words[normal[added], 2]]
            newline = re.search(rb"\r\n|\r|\n", self.text.data)
            lines = rows_text("vn %r %r %r\n", carried[added]).splitlines()
            edits.append(
                Edits(places, places, np.char.add(newline[0] if newline else b"\n", lines))
            )
        return edits

    def _bring_materials(self, folder: Path) -> None:
        """A model saved to another folder still needs its material libraries and their maps."""
        source, text = self.path.parent, self.text
        for line in text.lines_of("mtllib"):
            words = text.lines[line] + np.arange(1, text.sizes[line])
            whole = text.data[text.starts[words[0]] : text.ends[words[-1]]] if len(words) else b""
            for name in _names(whole):
                if bring_along(name, source, folder):
                    library = Path(name.replace("\\", "/"))
                    data, _ = decoded(library, read_bytes(source / library))
                    for rest in re.findall(
                        rb"(?im)^[ \t]*(?:map_\w+|bump|disp|decal|norm|refl)[ \t]+(.*\S)", data
                    ):
                        for image in _names(rest):
                            bring_along(image, source / library.parent, folder / library.parent)


def _names(words: bytes) -> set[str]:
    """A statement may hold several names, or options and then one name with spaces."""
    parts = words.replace(b"\0", b"").split()
    tails = [b" ".join(parts[i:]) for i in range(len(parts))]
    return {os.fsdecode(name.strip(b'"')) for name in (*parts, *tails)}


def geometry_bytes(points: Floats, polygons: Polygons) -> bytes:
    faces = "".join(f"f{' %r' * size}\n" for size in polygons.sizes.tolist()).encode()
    return rows_text("v %r %r %r\n", points) + faces % tuple((polygons.indices + 1).tolist())

"""Stanford PLY, as text and in both byte orders.

Every value has a place: its word in a text file, its first byte in a binary one. Elements and
properties that mean nothing here are stepped over, and stay as they are.
"""

import re
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import Floats, Ints, ranges
from ..core.files import read_bytes, write_bytes
from ..core.jacobians import carry_normals
from ..core.polygons import Polygons
from ..errors import Error
from .mesh_file import COLOURS, NO_FACES, NORMALS, UVS, Deformation, MeshFile, face_jacobians
from .text import Text, decoded

_OLD_NAMES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES = {**_OLD_NAMES, "float": "f4", "double": "f8"}
_TYPES |= {np.dtype(code).name: code for code in (*_TYPES.values(), "i8", "u8")}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_NORMAL_NAMES = (("nx", "ny", "nz"), ("normal_x", "normal_y", "normal_z"))
_CORNER_NAMES = ("vertex_indices", "vertex_index")
_KINDS = {
    **dict.fromkeys(("red", "green", "blue", "alpha"), COLOURS),
    **dict.fromkeys(("s", "t", "u", "v", "texture_u", "texture_v", "texcoord"), UVS),
    **dict.fromkeys(_NORMAL_NAMES[0] + _NORMAL_NAMES[1], NORMALS),
}


class _Property(NamedTuple):
    name: str
    dtype: np.dtype
    count_dtype: np.dtype | None  # for a list


class _Element(NamedTuple):
    name: str
    size: int
    properties: list[_Property]
    word: int  # where the header declares it


class _Column(NamedTuple):
    """A property's place in each record: that of its value, or of a list's count."""

    kind: _Property
    places: Ints


class PlyFile(MeshFile):
    suffixes = (".ply",)

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._data = read_bytes(path)
        self._bytes = np.frombuffer(self._data, np.uint8)
        self._text: Text | None = None
        elements, place = self._read_header()
        self._end = len(self._text.starts) if self._text else len(self._data)
        self._columns: dict[str, dict[str, _Column]] = {}
        for element in elements:
            self._columns[element.name], place = self._locate(element, place)
        if self._text and place < self._end:
            raise self._misfit(place, "The file holds more values than its header declares")

        vertex = self._columns.get("vertex", {})
        if not all(name in vertex and not vertex[name].kind.count_dtype for name in "xyz"):
            raise self.error("It has no element 'vertex' with the properties x, y and z.")
        self._positions = [vertex[name] for name in "xyz"]
        self.points = self._vectors(self._positions, finite=True)
        self.extras = {
            _KINDS.get(name, f"the property '{name}'")
            if element in ("vertex", "face")
            else f"the element '{element}'"
            for element, columns in self._columns.items()
            for name, column in columns.items()
            if name not in ("x", "y", "z", *_CORNER_NAMES) and len(column.places)
        }
        self.polygons  # noqa: B018 (reading them checks them)

    def _read_header(self) -> tuple[list[_Element], int]:
        """The elements, and the place where their data starts."""
        data, _ = decoded(self.path, self._data)
        end = re.search(rb"[\r\n][ \t]*end_header[ \t]*(\r\n|\r|\n|$)", data)
        self._header = header = Text(self.path, data[: end.end() if end else 200], comments=False)
        if not len(header.lines) or header.word(0).lower() != "ply":
            raise self.error("It does not start with 'ply', so it is no PLY file.")
        if not end:
            raise self.error("Its header has no 'end_header'. Is the file cut off?")
        elements: list[_Element] = []
        order = None
        for line, word in enumerate(header.lines[:-1]):
            match header.line(line):
                case ["format", name, *_] if name in _ORDERS:
                    order = _ORDERS[name]
                case ["element", name, size] if size.isdecimal():
                    elements.append(_Element(name, int(size), [], word))
                case ["property", "list", count, kind, name] if (
                    order and elements and kind in _TYPES and _TYPES.get(count, "f")[0] != "f"
                ):
                    types = np.dtype(order + _TYPES[kind]), np.dtype(order + _TYPES[count])
                    elements[-1].properties.append(_Property(name, *types))
                case ["property", kind, name] if order and elements and kind in _TYPES:
                    elements[-1].properties.append(
                        _Property(name, np.dtype(order + _TYPES[kind]), None)
                    )
                case ["format" | "element" | "property", *_] as words:
                    raise header.error(
                        word, f"{' '.join(words)!r} is not a valid declaration here."
                    )
        if order == "=":
            self._text = Text(self.path, self._data, comments=False)
            return elements, len(header.starts)
        # After a header with bare CRs, a line feed is already data.
        return elements, end.end() - (end[1] == b"\r\n" and data[end.start()] == 13)

    def _width(self, dtype: np.dtype) -> int:
        return 1 if self._text else dtype.itemsize

    def _locate(self, element: _Element, start: int) -> tuple[dict[str, _Column], int]:
        """An element's columns, and the place after it."""
        least = sum(self._width(kind.count_dtype or kind.dtype) for kind in element.properties)
        if start + least * element.size > self._end:
            raise self._too_short(element)
        if not element.size or not least:
            return {kind.name: _Column(kind, np.arange(0)) for kind in element.properties}, start

        # Most files have records of one length. Lists of mixed lengths take the slow walk.
        first, end = self._walk(element, start, 1)
        stride, end = end - start, start + (end - start) * element.size
        places: Ints = first + stride * np.arange(element.size if end <= self._end else 0)[:, None]
        if not len(places) or not all(
            self._all_alike(places[:, i], kind.count_dtype)
            for i, kind in enumerate(element.properties)
            if kind.count_dtype
        ):
            places, end = self._walk(element, start, element.size)
        return {
            kind.name: _Column(kind, places[:, i]) for i, kind in enumerate(element.properties)
        }, end

    def _all_alike(self, places: Ints, dtype: np.dtype) -> bool:
        try:
            counts = self._values(places, dtype)
        except Error:
            return False
        return bool((counts == counts[0]).all())

    def _walk(self, element: _Element, place: int, count: int) -> tuple[Ints, int]:
        places = []
        for _ in range(count):
            for kind in element.properties:
                places.append(place)
                width = self._width(kind.count_dtype or kind.dtype)
                if kind.count_dtype and place + width <= self._end:
                    width += self._list_length(place, kind.count_dtype) * self._width(kind.dtype)
                place += width
            if place > self._end:
                raise self._too_short(element)
        return np.array(places).reshape(count, -1), place

    def _list_length(self, place: int, dtype: np.dtype) -> int:
        if not self._text:
            return int.from_bytes(
                self._data[place : place + dtype.itemsize],
                "big" if dtype.str[0] == ">" else "little",
            )
        if not (word := self._text.word(place)).isdecimal():
            raise self._misfit(place, f"{word[:40]!r} is not the length of a list")
        return int(word)

    def _too_short(self, element: _Element) -> Error:
        return self._header.error(
            element.word,
            f"The header claims {element.size:,} of '{element.name}', more than the file holds. "
            "It is cut off or damaged: export it again.",
        )

    def _misfit(self, word: int, problem: str) -> Error:
        assert self._text is not None
        return self._text.error(
            word, f"{problem}. Check the counts, and the lines before this one."
        )

    def _values(self, places: Ints, dtype: np.dtype, finite: bool = False) -> Any:
        if self._text:
            return (
                self._text.floats(places, finite)
                if dtype.kind == "f"
                else self._text.integers(places)
            )
        values = sliding_window_view(self._bytes, dtype.itemsize)[places].view(dtype)[:, 0]
        with np.errstate(invalid="ignore"):
            return values.astype(np.float64 if dtype.kind == "f" else np.int64)

    def _vectors(self, columns: list[_Column], finite: bool = False) -> Floats:
        parts = [self._values(column.places, column.kind.dtype, finite) for column in columns]
        return np.stack(parts, axis=1).astype(np.float64)

    @cached_property
    def polygons(self) -> Polygons:
        face = self._columns.get("face", {})
        column = next((face[name] for name in _CORNER_NAMES if name in face), None)
        if column is None or column.kind.count_dtype is None:
            return NO_FACES
        sizes = self._values(column.places, column.kind.count_dtype)
        places = np.repeat(column.places + self._width(column.kind.count_dtype), sizes)
        places += ranges(0 * sizes, sizes) * self._width(column.kind.dtype)
        corners = self._values(places, column.kind.dtype)
        if not (known := (corners >= 0) & (corners < len(self.points))).all():
            face_number = np.repeat(np.arange(len(sizes)), sizes)[np.argmin(known)]
            problem = f"Face {face_number} names a vertex outside 0 to {len(self.points) - 1}."
            raise (
                self._text.error(places[np.argmin(known)], problem)
                if self._text
                else self.error(problem)
            )
        return Polygons(corners.astype(np.int64), sizes)

    def write(self, path: Path, deformation: Deformation) -> None:
        if any(column.kind.dtype.kind != "f" for column in self._positions):
            raise self.error(
                "Its positions are whole numbers and cannot move. Write another format."
            )
        changes = [(self._positions, self.points, deformation.points)]
        for element in ("vertex", "face"):
            for names in _NORMAL_NAMES:
                found = self._columns.get(element, {})
                columns = [
                    found[name]
                    for name in names
                    if name in found and found[name].kind.dtype.kind == "f"
                ]
                if len(columns) == 3 and (element == "vertex" or len(self.polygons)):
                    jacobians, old = deformation.jacobians, self._vectors(columns)
                    if element == "face":
                        jacobians = face_jacobians(jacobians, self.polygons)
                    changes.append((columns, old, carry_normals(jacobians, old)))
        if text := self._text:
            places = [
                np.stack([column.places for column in change[0]], axis=1) for change in changes
            ]
            write_bytes(
                path,
                text.edited(
                    text.changes(at, *change[1:])
                    for at, change in zip(places, changes, strict=True)
                ),
            )
            return
        data = self._bytes.copy()
        for columns, _, new in changes:
            for column, values in zip(columns, new.T, strict=True):
                packed = values.astype(column.kind.dtype)[:, None].view(np.uint8)
                data[column.places[:, None] + np.arange(packed.shape[1])] = packed
        write_bytes(path, data.tobytes())


def geometry_bytes(points: Floats, polygons: Polygons) -> bytes:
    count = "uchar" if polygons.sizes.max(initial=0) < 256 else "uint"
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(points)}"]
    header += [f"property double {name}" for name in "xyz"]
    if len(polygons):
        header += [f"element face {len(polygons)}", f"property list {count} int vertex_indices"]
    counts = polygons.sizes.astype("<" + _TYPES[count])
    corners = polygons.indices.astype("<i4").view(np.uint8)
    faces = np.insert(
        corners, np.repeat(4 * polygons.starts, counts.itemsize), counts.view(np.uint8)
    )
    return (
        "\n".join([*header, "end_header\n"]).encode()
        + points.astype("<f8").tobytes()
        + faces.tobytes()
    )

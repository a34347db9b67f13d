"""The container of glTF 2.0: its JSON, buffers and accessors, as .gltf or .glb."""

import base64
import copy
import json
import mimetypes
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote, unquote, urlparse

import numpy as np

from ..core.arrays import Floats
from ..core.files import identity, read_bytes, replacing, write_bytes
from ..errors import Error
from .mesh_file import bring_along
from .text import decoded

Json: TypeAlias = dict[str, Any]
FLOAT, UNSIGNED_INT = 5126, 5125
VERTEX_DATA, INDEX_DATA = 34962, 34963
_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", UNSIGNED_INT: "<u4", FLOAT: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_MOST_IMPLICIT_ZEROS = 10**7


@contextmanager
def malformed(path: Path) -> Iterator[None]:
    """A wrong index or a missing key anywhere in the JSON means the same to the user."""
    try:
        yield
    except Error:
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OverflowError,
        RecursionError,
        struct.error,
    ) as error:
        raise Error(
            f"{path} is not valid glTF 2.0 ({type(error).__name__}: {error}). Export it again."
        ) from None


class Asset:
    """`json` with the bytes of each buffer view apart, so that views can be replaced."""

    def __init__(self, path: Path, document: Json, views: list[bytes]) -> None:
        self.path, self.json, self.views = path, document, views
        self.parts = [path]
        self._embedded = True  # whether a .gltf holds its buffer as a data URI

    @classmethod
    def read(cls, path: Path) -> "Asset":
        """The JSON alone. `load_views` follows, once the caller accepts the extensions."""
        data, chunk = read_bytes(path), b""
        if data.startswith(b"glTF"):
            _, version, length, text_length = struct.unpack_from("<4I", data)
            if version != 2:
                raise Error(f"{path} is glTF {version}. Only version 2 can be read: convert it.")
            if max(length, 20 + text_length) > len(data):
                raise Error(
                    f"{path} claims {max(length, text_length):,} bytes but has {len(data):,}. It "
                    "is cut off."
                )
            rest, data = data[20 + text_length : length], data[20 : 20 + text_length].rstrip(b"\0")
            chunk = rest[8:] if rest[4:8] == b"BIN\0" else b""
        try:
            document = json.loads(
                decoded(path, data)[0].decode("utf-8-sig", "surrogateescape"), parse_float=_number
            )
        except json.JSONDecodeError as error:
            raise Error(
                f"{path}, line {error.lineno}: not valid JSON: {error.msg}. Export it again."
            ) from None
        if not str(document["asset"]["version"]).startswith("2"):
            raise Error(
                f"{path} is glTF {document['asset']['version']}. Only version 2 can be read."
            )
        return cls(path, document, [chunk])

    def load_views(self) -> None:
        buffers = [
            self._fetch(b["uri"]) if "uri" in b else self.views[0]
            for b in self.json.get("buffers", [])
        ]
        self._embedded = all(
            b.get("uri", "").startswith("data:") for b in self.json.get("buffers", [])
        )
        self.views = []
        for number, view in enumerate(self.json.get("bufferViews", [])):
            start, length = view.get("byteOffset", 0), view["byteLength"]
            self.views.append(buffers[view["buffer"]][start : start + length])
            if len(self.views[-1]) != length:
                raise Error(
                    f"{self.path}: Buffer view {number} claims more than its buffer holds. Is a "
                    "file cut off?"
                )

    def _fetch(self, uri: str) -> bytes:
        if uri.startswith("data:"):
            return base64.b64decode(uri.partition(",")[2])
        if (side := self._side_file(uri)) is None:
            raise Error(
                f"{self.path} needs {uri[:80]!r}, which is no file beside it. Put the file there."
            )
        self.parts.append(side)
        return read_bytes(side)

    def _side_file(self, uri: str) -> Path | None:
        side = self.path.parent / unquote(uri)
        return side if not urlparse(uri).scheme and os.path.isfile(side) else None

    def copy(self) -> "Asset":
        twin = copy.copy(self)
        twin.json, twin.views = copy.deepcopy(self.json), list(self.views)
        return twin

    def array(self, index: int) -> Floats:
        """An accessor's values, (count, components), with normalised integers as fractions."""
        accessor = self.json["accessors"][index]
        count, width = accessor["count"], _WIDTHS[accessor["type"]]
        dtype = np.dtype(_COMPONENTS[accessor["componentType"]])
        if "bufferView" in accessor:
            stored = self._strided(index, accessor, dtype, count, width)
        elif count <= _MOST_IMPLICIT_ZEROS:
            stored = np.zeros((count, width))
        else:
            raise Error(f"{self.path}: Accessor {index} claims {count:,} values and has no data.")
        with np.errstate(invalid="ignore"):
            values = stored.astype(np.float64)
        if sparse := accessor.get("sparse"):
            kind = np.dtype(_COMPONENTS[sparse["indices"]["componentType"]])
            rows = self._strided(index, sparse["indices"], kind, sparse["count"], 1)[:, 0]
            values[rows] = self._strided(index, sparse["values"], dtype, sparse["count"], width)
        if accessor.get("normalized") and dtype.kind != "f":
            return np.maximum(values / np.iinfo(dtype).max, -1)
        return values

    def _strided(
        self, index: int, source: Json, dtype: np.dtype, count: int, width: int
    ) -> np.ndarray:
        view, offset, size = (
            source["bufferView"],
            source.get("byteOffset", 0),
            dtype.itemsize * width,
        )
        stride = self.json["bufferViews"][view].get("byteStride") or size
        if (
            offset < 0
            or stride < size
            or offset + (count - 1) * stride + size > len(self.views[view])
        ):
            raise Error(
                f"{self.path}: Accessor {index} claims {count:,} values, more than the file holds."
            )
        return np.ndarray((count, width), dtype, self.views[view], offset, (stride, dtype.itemsize))

    def append(self, kind: str, item: Json) -> int:
        self.json.setdefault(kind, []).append(item)
        return len(self.json[kind]) - 1

    def add(self, values: np.ndarray, target: int | None = VERTEX_DATA) -> int:
        """A new accessor for (count, components) values."""
        accessor, data = describe(values)
        accessor["bufferView"] = self._add_view(data, {"target": target} if target else {})
        return self.append("accessors", accessor)

    def _add_view(self, data: bytes, view: Json) -> int:
        self.views.append(data)
        return self.append("bufferViews", view)

    def replace(self, arrays: dict[int, Floats]) -> None:
        """New values for accessors. Views that fall free are reused, so no index changes."""
        accessors = self.json["accessors"]
        held = {accessors[index].get("bufferView") for index in arrays}
        for index in arrays:
            for key in ("bufferView", "byteOffset", "sparse", "normalized"):
                accessors[index].pop(key, None)
        free = sorted(held - {None} - set(_mentioned_views(self.json)), reverse=True)
        for index, values in arrays.items():
            description, data = describe(values)
            if free:
                view = free.pop()
                self.views[view], self.json["bufferViews"][view] = data, {"target": VERTEX_DATA}
            else:
                view = self._add_view(data, {"target": VERTEX_DATA})
            accessors[index].update(description, bufferView=view)

    def pack(self) -> bytes:
        """Lay all views out in one buffer."""
        data = bytearray()
        for view, content in zip(self.json.get("bufferViews", []), self.views, strict=True):
            view.update(buffer=0, byteOffset=len(data), byteLength=len(content))
            data += content + bytes(-len(content) % 4)
        buffer = {
            key: value
            for key, value in (self.json.get("buffers") or [{}])[0].items()
            if key != "uri"
        }
        self.json["buffers"] = [buffer | {"byteLength": len(data)}]
        return bytes(data)

    def embed_images(self) -> None:
        for image in self.json.get("images", []):
            side = self._side_file(image.get("uri", ""))
            kind = image.get("mimeType") or mimetypes.guess_type(str(side))[0] or ""
            if side and kind.startswith("image/"):
                del image["uri"]
                image.update(mimeType=kind, bufferView=self._add_view(read_bytes(side), {}))

    def save(self, path: Path) -> None:
        if path.suffix.lower() == ".glb":
            self.embed_images()
            data = self.pack()
            write_bytes(path, self.glb_front(path) + data)
            return
        data, buffer = self.pack(), self.json["buffers"][0]
        for image in self.json.get("images", []):
            side = self._side_file(image.get("uri", ""))
            if side and not bring_along(unquote(image["uri"]), self.path.parent, path.parent):
                image["uri"] = quote(Path(os.path.relpath(side, path.parent)).as_posix())
        if self._embedded:
            buffer["uri"] = (
                "data:application/octet-stream;base64," + base64.b64encode(data).decode()
            )
            write_bytes(path, self._text(indent=2))
            return
        side = path.with_suffix(".bin")
        while identity(side) in map(identity, self.parts):
            side = side.with_suffix(".moved.bin")
        buffer["uri"] = quote(side.name)
        with replacing(path) as text_file, replacing(side) as binary_file:
            binary_file.write_bytes(data)
            text_file.write_bytes(self._text(indent=2))

    def _text(self, **options: Any) -> bytes:
        return json.dumps(self.json, ensure_ascii=False, **options).encode(
            "utf-8", "surrogateescape"
        )

    def glb_front(self, path: Path) -> bytes:
        """All of a .glb but the buffer's bytes."""
        text, size = self._text(separators=(",", ":")), self.json["buffers"][0]["byteLength"]
        text += b" " * (-len(text) % 4)
        if (total := 28 + len(text) + size) >= 2**32:
            raise Error(
                f"{path} would pass the 4 GB that a GLB file can hold. Write .pc2 or numbered "
                "files."
            )
        return (
            struct.pack("<4sIII4s", b"glTF", 2, total, len(text), b"JSON")
            + text
            + struct.pack("<I4s", size, b"BIN\0")
        )


def _number(text: str) -> float:
    """The format lets an index be written as 1.0."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def describe(values: np.ndarray) -> tuple[Json, bytes]:
    """An accessor without its view, and its bytes."""
    component = FLOAT if values.dtype.kind == "f" else UNSIGNED_INT
    stored = values.astype(_COMPONENTS[component])
    accessor = {
        "componentType": component,
        "count": len(stored),
        "type": next(name for name, width in _WIDTHS.items() if width == stored.shape[1]),
    }
    if np.isfinite(stored).all():
        accessor.update(min=stored.min(axis=0).tolist(), max=stored.max(axis=0).tolist())
    return accessor, stored.tobytes()


def _mentioned_views(value: Any) -> Iterator[int]:
    if isinstance(value, dict) and isinstance(value.get("bufferView"), int):
        yield value["bufferView"]
    if isinstance(value, dict | list):
        for child in value.values() if isinstance(value, dict) else value:
            yield from _mentioned_views(child)

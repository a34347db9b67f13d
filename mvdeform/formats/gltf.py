"""glTF and GLB, deformed in world space."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.jacobians import carry_normals, carry_tangents
from ..core.polygons import Polygons
from ..core.triangulation import triangulate
from ..errors import warn
from .gltf_asset import INDEX_DATA, Asset, Json, malformed
from .gltf_scene import INSTANCING, Placement, placements, separate_meshes
from .mesh_file import COLOURS, MATERIALS, NORMALS, UVS, Deformation, MeshFile

_OPAQUE = ("draco", "meshopt", "gaussian_splatting")
_HARMLESS = (
    "materials",
    "texture",
    "lights",
    "mesh_quantization",
    "gpu_instancing",
    "xmp",
    "visibility",
)
_EXTRAS = {"NORMAL": NORMALS, "TANGENT": "tangents", "TEXCOORD_0": UVS, "COLOR_0": COLOURS}
_POINTS, _TRIANGLES, _STRIP, _FAN = 0, 4, 5, 6


class GltfFile(MeshFile):
    """The points are those of every node's mesh in turn, in world space."""

    suffixes = (".gltf", ".glb")

    def __init__(self, path: Path, asset: Asset | None = None) -> None:
        super().__init__(path)
        with malformed(path):
            if asset is None:
                asset = Asset.read(path)
                self._refuse_opaque(asset.json)
                asset.load_views()
            self._asset, self.parts = asset, asset.parts
            _, found, _ = self.separated()
            self.points = np.concatenate([np.zeros((0, 3)), *(each.world for each in found)])
            self._triangles = [
                _triangles(asset, primitive, len(each.local)) + rows.start
                for each, rows in with_rows(found)
                for primitive in each.primitives
            ]
            primitives = [primitive for each in found for primitive in each.primitives]
        self.extras = {
            _EXTRAS[name] for each in primitives for name in each["attributes"] if name in _EXTRAS
        }
        self.extras |= {
            key for key in (MATERIALS, "skins", "animations", "cameras") if asset.json.get(key)
        }
        if any("targets" in primitive for primitive in primitives):
            self.extras.add("morph targets")
        if len(found) > 1:
            self.extras.add("the scene's nodes")

    def _refuse_opaque(self, document: Json) -> None:
        required = document.get("extensionsRequired", [])
        for name in document.get("extensionsUsed", []) + required:
            unknown = name in required and not any(word in name for word in _HARMLESS)
            if unknown or any(word in name for word in _OPAQUE):
                raise self.error(
                    f"Geometry with {name} cannot be deformed faithfully. Export the model without "
                    "it."
                )

    def separated(self) -> tuple[Asset, list[Placement], bool]:
        """A copy to edit, what it places, and whether instances had to become nodes."""
        asset = self._asset.copy()
        instanced = separate_meshes(asset)
        return asset, list(placements(asset)), instanced

    @cached_property
    def polygons(self) -> Polygons:
        return Polygons.triangles(np.concatenate([np.zeros((0, 3), dtype=int), *self._triangles]))

    def write(self, path: Path, deformation: Deformation) -> None:
        if np.array_equal(deformation.points, self.points):
            self._asset.copy().save(path)
            return
        asset, found, instanced = self.separated()
        if instanced:
            warn(
                f"Each instance now has its own shape, so {path} holds nodes in place of "
                f"{INSTANCING}."
            )
        with malformed(self.path):
            changes = [
                change
                for each, rows in with_rows(found)
                for change in _changes(asset, each, deformation, rows)
            ]
        # An accessor's first user keeps its index, and further users get new ones.
        replaced: dict[int, Floats] = {}
        added: dict[tuple[int, bytes], int] = {}
        for holder, name, values in changes:
            if name not in holder or not np.array_equal(
                replaced.setdefault(holder[name], values), values
            ):
                key = values.shape[1], values.tobytes()
                holder[name] = added[key] = added[key] if key in added else asset.add(values)
        asset.replace(replaced)
        asset.save(path)


def with_rows(found: list[Placement]) -> Iterator[tuple[Placement, slice]]:
    """Each placement with its rows among the file's points."""
    start = 0
    for each in found:
        yield each, slice(start, start := start + len(each.local))


def moved_attributes(
    each: Placement, old: dict[str, Floats], world: Floats, deformation: Deformation, rows: slice
) -> dict[str, Floats]:
    """POSITION, NORMAL and TANGENT in the mesh's own space, for vertices that were at `world`."""
    inverse = np.linalg.pinv(each.linear)
    new = {"POSITION": old["POSITION"] + (deformation.points[rows] - world) @ inverse.T}
    if len(old) > 1:
        jacobians = np.eye(3) + inverse @ (deformation.jacobians[rows] - np.eye(3)) @ each.linear
        if "NORMAL" in old:
            new["NORMAL"] = carry_normals(jacobians, old["NORMAL"])
        if "TANGENT" in old:
            handedness = old["TANGENT"][:, 3] * np.where(np.linalg.det(jacobians) < 0, -1, 1)
            new["TANGENT"] = np.c_[carry_tangents(jacobians, old["TANGENT"][:, :3]), handedness]
    return new


def geometric_attributes(asset: Asset, holder: Json) -> dict[str, Floats]:
    return {
        name: asset.array(holder[name])
        for name in ("POSITION", "NORMAL", "TANGENT")
        if name in holder
    }


def _changes(
    asset: Asset, each: Placement, deformation: Deformation, rows: slice
) -> Iterator[tuple[Json, str, Floats]]:
    """New values for the attributes of primitives and their morph targets."""
    if np.linalg.matrix_rank(each.linear) < 3:
        warn(
            f"A node scales mesh {each.mesh} of {asset.path} to zero, so it cannot fully follow "
            "the cage."
        )
    for primitive in each.primitives:
        old = geometric_attributes(asset, primitive["attributes"])
        new = moved_attributes(each, old, each.world, deformation, rows)
        for target in primitive.get("targets", []):
            # The morphed shape is deformed like a model of its own.
            offsets = geometric_attributes(asset, target)
            morphed = {name: values.copy() for name, values in old.items()}
            for name in offsets.keys() & old.keys():
                morphed[name][:, :3] += offsets[name]
            world = each.world + (morphed["POSITION"] - old["POSITION"]) @ each.linear.T
            moved = moved_attributes(
                each, morphed, world, deformation.elsewhere(world), slice(None)
            )
            for name in sorted(offsets.keys() & old.keys()):
                yield target, name, (moved[name] - new[name])[:, :3]
        for name, values in new.items():
            yield primitive["attributes"], name, values


def _triangles(asset: Asset, primitive: Json, count: int) -> Ints:
    indices = (
        asset.array(primitive["indices"])[:, 0].astype(int)
        if "indices" in primitive
        else np.arange(count)
    )
    if indices.max(initial=-1) >= count:
        raise IndexError(f"a primitive names vertex {indices.max()} of {count}")
    mode, i = primitive.get("mode", _TRIANGLES), np.arange(max(len(indices) - 2, 0))
    if mode == _STRIP:
        return indices[np.stack([i, i + 1 + i % 2, i + 2 - i % 2], axis=1)]
    if mode == _FAN:
        return indices[np.stack([i + 1, i + 2, 0 * i], axis=1)]
    return indices[: len(indices) // 3 * 3 * (mode == _TRIANGLES)].reshape(-1, 3)


def geometry_asset(path: Path, points: Floats, polygons: Polygons) -> Asset:
    document = {
        "asset": {"version": "2.0", "generator": "mvdeform"},
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
    }
    asset = Asset(path, document, [])
    primitive: Json = {"attributes": {"POSITION": asset.add(points)}, "mode": _POINTS}
    if len(triangles := triangulate(points, polygons)):
        primitive.update(indices=asset.add(triangles.reshape(-1, 1), INDEX_DATA), mode=_TRIANGLES)
    asset.append("meshes", {"primitives": [primitive]})
    return asset

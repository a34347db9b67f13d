"""Many frames in one file: PC2, .npy and animated GLB. Frames are written as they come."""

import shutil
import struct
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..core.files import replacing
from .conversion import warn_of_losses
from .gltf import GltfFile, geometric_attributes, geometry_asset, moved_attributes, with_rows
from .gltf_asset import FLOAT, VERTEX_DATA, Json, describe
from .mesh_file import Deformation, MeshFile

SequenceWriter = Callable[[Path, MeshFile, Iterable[Deformation], int, float], None]


def _write_pc2(
    path: Path, mesh: MeshFile, frames: Iterable[Deformation], count: int, fps: float
) -> None:
    """The point cache that Blender's Mesh Cache modifier reads: from frame 0, a sample a frame."""
    with replacing(path) as partial, open(partial, "wb") as file:
        file.write(struct.pack("<12siiffi", b"POINTCACHE2", 1, len(mesh.points), 0, 1, count))
        for frame in frames:
            file.write(frame.points.astype("<f4").tobytes())


def _write_npy(
    path: Path, mesh: MeshFile, frames: Iterable[Deformation], count: int, fps: float
) -> None:
    header = {"descr": "<f8", "fortran_order": False, "shape": (count, *mesh.points.shape)}
    with replacing(path) as partial, open(partial, "wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for frame in frames:
            file.write(frame.points.astype("<f8").tobytes())


def _write_glb(
    path: Path, mesh: MeshFile, frames: Iterable[Deformation], count: int, fps: float
) -> None:
    """The model at rest, a morph target for each frame, and an animation through them."""
    if not isinstance(mesh, GltfFile):
        warn_of_losses(mesh, path, mesh.extras)
        mesh = GltfFile(mesh.path, geometry_asset(mesh.path, mesh.points, mesh.polygons))
    if "morph targets" in mesh.extras:
        raise mesh.error(
            "It has morph targets already, so frames cannot be added as such. Write numbered files."
        )
    asset, found, _ = mesh.separated()
    asset.embed_images()
    times = asset.add(np.arange(count)[:, None] / fps, target=None)

    # The JSON comes first in the file but is known last, so the buffer waits beside it.
    with replacing(path) as partial, tempfile.TemporaryFile(dir=partial.parent) as buffer:
        buffer.write(asset.pack())

        def add(accessor: Json, parts: Iterable[bytes], **view: Any) -> int:
            start = buffer.tell()
            buffer.writelines(parts)
            view.update(buffer=0, byteOffset=start, byteLength=buffer.tell() - start)
            return asset.append(
                "accessors", accessor | {"bufferView": asset.append("bufferViews", view)}
            )

        def add_target(offsets: np.ndarray) -> int:
            accessor, data = describe(offsets[:, :3])
            return add(accessor, [data], target=VERTEX_DATA)

        shapes = [
            (primitive, each, rows, geometric_attributes(asset, primitive["attributes"]))
            for each, rows in with_rows(found)
            for primitive in each.primitives
        ]
        for frame in frames:
            for primitive, each, rows, old in shapes:
                new = moved_attributes(each, old, each.world, frame, rows)
                primitive.setdefault("targets", []).append(
                    {name: add_target(new[name] - old[name]) for name in old}
                )

        one_hot = (np.eye(1, count, i, dtype="<f4").tobytes() for i in range(count))
        weights = add({"componentType": FLOAT, "count": count**2, "type": "SCALAR"}, one_hot)
        moving = {each.mesh for each in found}
        for number in moving:
            asset.json["meshes"][number]["weights"] = [0.0] * count
        channels = [
            {"sampler": 0, "target": {"node": number, "path": "weights"}}
            for number, node in enumerate(asset.json.get("nodes", []))
            if node.get("mesh") in moving
        ]
        sampler = {"input": times, "output": weights, "interpolation": "LINEAR"}
        asset.append("animations", {"name": "Cage", "samplers": [sampler], "channels": channels})
        asset.json["buffers"][0]["byteLength"] = buffer.tell()
        buffer.seek(0)
        with open(partial, "wb") as file:
            file.write(asset.glb_front(path))
            shutil.copyfileobj(buffer, file)


SEQUENCE_WRITERS: dict[str, SequenceWriter] = {
    ".pc2": _write_pc2,
    ".npy": _write_npy,
    ".glb": _write_glb,
}

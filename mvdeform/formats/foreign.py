"""Further formats, through trimesh. It rebuilds a file, so only what it understands is kept."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.files import explained, write_bytes
from ..core.jacobians import carry_normals
from ..core.polygons import Polygons
from ..errors import Error, warn
from .mesh_file import COLOURS, MATERIALS, NO_FACES, UVS, Deformation, MeshFile


class ForeignFile(MeshFile):
    suffixes = (".3mf", ".dae")

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._mesh = joined(load_scene(path))
        self.points = np.array(self._mesh.vertices, dtype=np.float64)
        kind = getattr(self._mesh.visual, "kind", None)
        self.extras = {UVS, MATERIALS} if kind == "texture" else {COLOURS} if kind else set()

    @cached_property
    def polygons(self) -> Polygons:
        return Polygons.triangles(self._mesh.faces) if hasattr(self._mesh, "faces") else NO_FACES

    def moved(self, deformation: Deformation) -> Any:
        mesh = self._mesh.copy()
        mesh.vertices = deformation.points
        return mesh

    def write(self, path: Path, deformation: Deformation) -> None:
        warn(f"{path} is rebuilt by trimesh as one mesh, and may lack parts of {self.path.name}.")
        export(path, self.moved(deformation))


def _failure(verb: str, path: Path, error: Exception) -> Error:
    remedy = "Install that package." if isinstance(error, ImportError) else "Use another format."
    return Error(f"trimesh cannot {verb} {path}: {error}. {remedy}")


def load_scene(path: Path, side_files: Path | None = None) -> Any:
    """A file as trimesh reads it, with materials and textures from the folder of `side_files`."""
    import trimesh

    with explained("read", path), open(path, "rb") as file:
        resolver = trimesh.resolvers.FilePathResolver(str(side_files or path))
        try:
            return trimesh.load(
                file, path.suffix[1:].lower(), resolver, force="scene", process=False
            )
        except Exception as error:  # its readers raise whatever their input leads to
            raise _failure("read", path, error) from None


def joined(scene: Any) -> Any:
    return scene.to_geometry() if hasattr(scene, "to_geometry") else scene


def export(path: Path, mesh: Any, **options: Any) -> None:
    try:
        data = mesh.export(file_type=path.suffix[1:].lower(), **options)
    except Exception as error:
        raise _failure("write", path, error) from None
    data, side_files = data if isinstance(data, tuple) else (data, {})
    for name, content in side_files.items():
        write_bytes(path.with_name(name), content)
    write_bytes(path, data.encode() if isinstance(data, str) else data)


def moved_trimesh(mesh: Any, deformation: Deformation) -> Any:
    """A copy of a Trimesh or PointCloud, with its attributes, and its normals carried."""
    moved = mesh.copy()
    moved.vertices = deformation.points
    if hasattr(mesh, "faces"):
        for name in ("vertex_attributes", "face_attributes"):  # older versions do not copy them
            getattr(moved, name).update({k: np.copy(v) for k, v in getattr(mesh, name).items()})
        if "vertex_normals" in mesh._cache:  # noqa: SLF001 (it keeps a file's normals there)
            moved.vertex_normals = carry_normals(deformation.jacobians, mesh.vertex_normals)
    return moved

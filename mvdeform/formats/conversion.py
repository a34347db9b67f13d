"""Writing a model in another format than its own."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.files import write_bytes
from ..core.polygons import Polygons
from ..core.triangulation import triangulate
from ..errors import Error, warn
from . import foreign, gltf, npy, obj, off, ply, stl, table, vtk
from .mesh_file import COLOURS, MATERIALS, NORMALS, UVS, Deformation, MeshFile

_WITH_POLYGONS = {
    ".obj": obj.geometry_bytes,
    ".ply": ply.geometry_bytes,
    ".off": off.geometry_bytes,
}
_WITHOUT_FACES = (".npy", *table.TableFile.suffixes)
_LOOKS = {  # what trimesh carries into each format
    ".obj": {COLOURS, UVS, MATERIALS},
    ".ply": {COLOURS, UVS},
    **dict.fromkeys(gltf.GltfFile.suffixes, {COLOURS, UVS, MATERIALS}),  # noqa: RUF024
    **dict.fromkeys((".vtk", ".vtp", ".vtu"), {COLOURS, UVS}),  # noqa: RUF024
}
_TRIMESH_READS_LOOKS = (obj.ObjFile, ply.PlyFile, gltf.GltfFile, foreign.ForeignFile)
WRITABLE = (
    *_WITH_POLYGONS,
    ".stl",
    *gltf.GltfFile.suffixes,
    *vtk.VtkFile.suffixes,
    *_WITHOUT_FACES,
    *foreign.ForeignFile.suffixes,
)


def write_geometry(path: Path, points: Floats, polygons: Polygons) -> None:
    """Points and faces alone, with the points in their order wherever the format has one."""
    suffix = path.suffix.lower()
    if suffix in _WITH_POLYGONS:
        write_bytes(path, _WITH_POLYGONS[suffix](points, polygons))
    elif suffix in _WITHOUT_FACES:
        write_bytes(
            path,
            npy.geometry_bytes(points)
            if suffix == ".npy"
            else table.geometry_bytes(points, suffix),
        )
    elif suffix in vtk.VtkFile.suffixes:
        vtk.save(path, vtk.poly_data(points, polygons))
    elif suffix in gltf.GltfFile.suffixes:
        gltf.geometry_asset(path, points, polygons).save(path)
    elif not len(polygons):
        raise Error(f"{path} can hold only triangles, and the model has none. Write .ply instead.")
    elif suffix == ".stl":
        write_bytes(path, stl.geometry_bytes(points, polygons))
    else:
        import trimesh

        foreign.export(path, trimesh.Trimesh(points, triangulate(points, polygons), process=False))


def convert(mesh: MeshFile, path: Path, deformation: Deformation) -> None:
    suffix, lost = path.suffix.lower(), set(mesh.extras)
    with_looks = isinstance(mesh, _TRIMESH_READS_LOOKS) and mesh.extras & _LOOKS.get(suffix, set())
    if with_looks and (scene := scene_with_looks(mesh, deformation)):
        lost -= _write_with_looks(path, scene, NORMALS in mesh.extras)
        lost.add("the order of the vertices")
    else:
        write_geometry(path, deformation.points, mesh.polygons)
    lost |= lost_faces(suffix, mesh.polygons, triangulated="the order of the vertices" in lost)
    if isinstance(mesh, vtk.VtkFile):
        vtk.moved_data_set(mesh.data_set, deformation)  # for its warning of inverted cells
    warn_of_losses(mesh, path, lost)


def lost_faces(suffix: str, polygons: Polygons, triangulated: bool = False) -> set[str]:
    if suffix in _WITHOUT_FACES:
        return {"faces"} if len(polygons) else set()
    triangulated |= suffix not in (*_WITH_POLYGONS, *vtk.VtkFile.suffixes)
    return (
        {"polygons (they become triangles)"}
        if triangulated and (polygons.sizes > 3).any()
        else set()
    )


def warn_of_losses(mesh: MeshFile, path: Path, lost: set[str]) -> None:
    if lost:
        warn(
            f"Converting to {path.suffix} does not carry: {', '.join(sorted(lost))}. "
            f"Write {mesh.path.suffix} to keep everything."
        )


def scene_with_looks(mesh: MeshFile, deformation: Deformation) -> Any:
    """The deformed model as a trimesh scene, or None if trimesh finds no colours or textures."""
    import trimesh

    if isinstance(mesh, foreign.ForeignFile):
        return trimesh.Scene(mesh.moved(deformation))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "model" + mesh.path.suffix)
        try:
            mesh.write(copy, deformation)
            scene = foreign.load_scene(copy)
        except Error:
            return None
    return scene if any(part.visual.kind for part in scene.geometry.values()) else None


def _write_with_looks(path: Path, scene: Any, normals: bool) -> set[str]:
    """Returns what was carried."""
    suffix = path.suffix.lower()
    carried = set(_LOOKS[suffix])
    if suffix in gltf.GltfFile.suffixes:
        with tempfile.TemporaryDirectory() as folder:
            foreign.export(packed := Path(folder, "model.glb"), scene, include_normals=normals)
            gltf.GltfFile(packed).separated()[0].save(path)
        return carried | {NORMALS}
    mesh = foreign.joined(scene)
    if suffix == ".obj" and hasattr(mesh, "faces"):
        if material := getattr(mesh.visual, "material", None):
            mesh.visual.material = (
                material.to_simple() if hasattr(material, "to_simple") else material
            )
            # trimesh names the image's file after the material.
            mesh.visual.material.name = f"{path.stem}_material"
        foreign.export(
            path,
            mesh,
            digits=17,
            include_normals=normals,
            return_texture=True,
            write_texture=False,
            mtl_name=f"{path.stem}.mtl",
        )
        return carried | {NORMALS}
    if suffix in vtk.VtkFile.suffixes:
        vtk.save(path, poly_data_with_looks(mesh))
    else:
        foreign.export(path, mesh)
    return carried


def poly_data_with_looks(mesh: Any) -> Any:
    """A Trimesh or PointCloud for PyVista, with texture coordinates or the array 'RGBA'."""
    data_set = vtk.poly_data(mesh.vertices, Polygons.triangles(getattr(mesh, "faces", [])))
    if (uv := getattr(mesh.visual, "uv", None)) is not None:
        data_set.active_texture_coordinates = np.asarray(uv)
    elif mesh.visual.kind == "face":
        data_set.cell_data["RGBA"] = np.asarray(mesh.visual.face_colors)
    elif mesh.visual.kind == "vertex":
        data_set.point_data["RGBA"] = np.asarray(mesh.visual.vertex_colors)
    return data_set

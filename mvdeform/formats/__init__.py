"""Users' files. Each format is one module with a `MeshFile`, and one entry in `_READERS`."""

from pathlib import Path

from ..core.arrays import Floats, as_points
from ..core.files import PathLike
from ..core.polygons import Polygons
from ..core.pose import Pose
from ..errors import Error, warn
from . import conversion
from .foreign import ForeignFile
from .gltf import GltfFile
from .mesh_file import Deformation, MeshFile
from .npy import NpyFile, read_array
from .obj import ObjFile
from .off import OffFile
from .ply import PlyFile
from .pose import read_settings
from .stl import StlFile
from .table import TableFile
from .vtk import VtkFile

_KINDS = (ObjFile, PlyFile, StlFile, OffFile, GltfFile, VtkFile, NpyFile, TableFile, ForeignFile)
_READERS: dict[str, type[MeshFile]] = {suffix: kind for kind in _KINDS for suffix in kind.suffixes}
_READERS |= {".vti": VtkFile, ".vtr": VtkFile}


def read(path: PathLike) -> MeshFile:
    path = Path(path)
    if (kind := _READERS.get(path.suffix.lower())) is None:
        raise Error(
            f"Cannot tell the format of {path} from its extension. These can be read: "
            f"{' '.join(_READERS)}."
        )
    mesh = kind(path)
    if not mesh.points.size:
        raise mesh.error(
            "It has no vertices. Is it empty, or not the format that its extension says?"
        )
    try:
        as_points(mesh.points, "the file")
    except Error as error:
        raise mesh.error(str(error)) from None
    return mesh


def read_pose(path: PathLike) -> Pose:
    """Unchecked. An .npy may hold frames, which stay on the disk."""
    if Path(path).suffix.lower() == ".npy":
        return Pose(read_array(Path(path)))
    mesh = read(path)
    return Pose(
        mesh.points, mesh.polygons, *(read_settings(mesh) if isinstance(mesh, ObjFile) else ())
    )


def check_writable(path: PathLike, like: MeshFile | None = None) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in conversion.WRITABLE and not (like and suffix in like.suffixes):
        raise Error(
            f"Cannot tell the format for {path} from its extension. These can be written: "
            f"{' '.join(conversion.WRITABLE)}."
        )


def write(mesh: MeshFile, path: PathLike, deformation: Deformation) -> None:
    """The same file with its points moved, or a conversion if `path` names another format."""
    check_writable(path, mesh)
    path = Path(path)
    if path.suffix.lower() in mesh.suffixes:
        mesh.write(path, deformation)
    else:
        conversion.convert(mesh, path, deformation)


def write_geometry(path: PathLike, points: Floats, polygons: Polygons) -> None:
    check_writable(path)
    conversion.write_geometry(Path(path), points, polygons)
    for lost in conversion.lost_faces(Path(path).suffix.lower(), polygons):
        warn(f"{path} does not carry {lost}. Write .obj to keep them.")

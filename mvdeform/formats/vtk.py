"""VTK's formats and PyVista's data sets, volume meshes included."""

import errno
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.files import read_bytes, replacing, write_bytes
from ..core.jacobians import carry_normals
from ..core.polygons import Polygons
from ..errors import Error, counted, warn
from .cells import cell_polygons, inverted_cells
from .mesh_file import Deformation, MeshFile, face_jacobians
from .text import Edits, Text, decoded

_XML_WRITERS = {".vtp": "PolyData", ".vtu": "UnstructuredGrid", ".vts": "StructuredGrid"}
_LEGACY_COUNTS = rb"(?im)^(?:POINTS|CELLS|POLYGONS|LINES|VERTICES|TRIANGLE_STRIPS) +(\d+) +(\d*)"
_XML_COUNTS = rb'NumberOf(?:Points|Cells|Polys)="\s*(\d+)()'
_BEST_COMPRESSION = 10_000
_messages_lock = threading.Lock()  # VTK has one outlet for messages


class VtkFile(MeshFile):
    suffixes = (".vtk", *_XML_WRITERS)

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        raw = read_bytes(path)
        data = decoded(path, raw)[0].removeprefix(b"\xef\xbb\xbf")
        self._front = data[:4096]
        is_text = re.match(rb"(?i)# vtk.*\n.*\n\s*ASCII", data)
        self._text = Text(path, raw, comments=False) if is_text else None
        self._refuse_large_claims(data)
        with tempfile.TemporaryDirectory() as folder:
            clean = Path(folder, "model" + path.suffix.lower())
            if data != raw:  # VTK reads neither byte order marks nor UTF-16
                clean.write_bytes(re.sub(rb'^(<\?xml[^>]*?) encoding="[^"]*"', rb"\1", data))
            self.data_set = self._read(clean if data != raw else path)
        self.points = np.array(self.data_set.points, dtype=np.float64)
        for kind in ("point", "cell", "field"):
            if len(getattr(self.data_set, f"{kind}_data")):
                self.extras.add(f"{kind} data")
        if _has_volume(self.data_set):
            self.extras.add("volume cells")

    def _refuse_large_claims(self, data: bytes) -> None:
        legacy = self.path.suffix.lower() == ".vtk"
        room = len(data) * (_BEST_COMPRESSION if not legacy and b"compressor" in self._front else 1)
        for found in re.finditer(_LEGACY_COUNTS if legacy else _XML_COUNTS, data):
            if (claim := max(int(found[1]), int(found[2] or 0))) > room:
                raise self.error(
                    f"Its header claims {claim:,} values, more than the file holds. Export it "
                    "again."
                )

    def _read(self, path: Path) -> Any:
        import pyvista as pv

        with _messages() as messages:
            try:
                data_set = pv.get_reader(path, force_ext=path.suffix.lower()).read()
            except (ValueError, RuntimeError, OSError, TypeError) as error:
                messages.append(str(error))
        if messages:
            raise self.error(
                f"VTK cannot read it. Is it cut off or damaged? {' '.join(messages[0].split())}"
            )
        if not isinstance(data_set, pv.DataSet):
            raise self.error("It holds several data sets, or none. Save each as a file of its own.")
        corners = cell_polygons(data_set).indices
        if len(corners) and not 0 <= corners.min() <= corners.max() < data_set.n_points:
            raise self.error(
                f"A cell names a point outside 0 to {data_set.n_points - 1}. Export it again."
            )
        return data_set

    @cached_property
    def polygons(self) -> Polygons:
        return surface_polygons(self.data_set)

    def inverted_cells(self, moved: Floats) -> Ints:
        return inverted_cells(self.data_set, moved)

    def write(self, path: Path, deformation: Deformation) -> None:
        moved = moved_data_set(self.data_set, deformation)
        if path.suffix.lower() == ".vtp" and "volume cells" in self.extras:
            warn(
                f"{path} cannot carry volume cells, and holds only their surface. Write .vtu to "
                "keep them."
            )
        same_format = path.suffix.lower() == self.path.suffix.lower()
        if (
            same_format
            and self._text
            and (edits := self._text_edits(self._text, moved, deformation))
        ):
            write_bytes(path, self._text.edited(edits))
        else:
            save(path, moved, self._front if same_format else b"")

    def _text_edits(self, text: Text, moved: Any, deformation: Deformation) -> list[Edits]:
        """A legacy text file is edited in place, since VTK would round it to six digits."""

        def section(line: int, old: Floats, new: Floats) -> Edits:
            return text.changes(text.lines[line] + 3 + np.arange(new.size).reshape(-1, 3), old, new)

        points = [
            line
            for line in text.lines_of("points")
            if text.line(line)[1:2] == [str(len(self.points))]
        ]
        if not points or text.line(points[-1])[-1].lower() not in ("float", "double"):
            return []
        edits = [section(points[-1], self.points, deformation.points)]
        for kind in ("point_data", "cell_data"):
            if (old := getattr(self.data_set, kind).active_normals) is not None:
                normals = text.lines_of("normals")
                line = normals[np.searchsorted(normals, text.lines_of(kind)[-1])]
                edits.append(
                    section(line, np.asarray(old), np.asarray(getattr(moved, kind).active_normals))
                )
        return edits


@contextmanager
def _messages() -> Iterator[list[str]]:
    """VTK reports failures as text, and carries on. The list fills when the block ends."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    found: list[str] = []
    with _messages_lock:
        window, before = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
        verbosity = vtkLogger.GetCurrentVerbosityCutoff()
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
        try:
            yield found
        finally:
            vtkOutputWindow.SetInstance(before)
            vtkLogger.SetStderrVerbosity(verbosity)
    output = window.GetOutput()
    for message in (output if isinstance(output, str) else output.decode(errors="replace")).split(
        "\n\n"
    ):
        if re.match(r"\s*(ERROR|.*Warning(?s:.*)(Error|Cannot|Unable))", message):
            found.append(
                re.sub(r"^.*\(0x\w+\): ", "", message.strip().split("\n", 1)[-1]).rstrip(".") + "."
            )


def _has_volume(data_set: Any) -> bool:
    return bool(data_set.n_cells and data_set.GetMaxSpatialDimension() == 3)


def surface_of(data_set: Any) -> Any:
    """The boundary as PolyData, with `vtkOriginalPointIds`."""
    import pyvista as pv
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    extractor = vtkDataSetSurfaceFilter()
    extractor.SetInputData(data_set)
    extractor.PassThroughPointIdsOn()
    extractor.Update()
    return pv.wrap(extractor.GetOutput())


def surface_polygons(data_set: Any) -> Polygons:
    """The faces of a surface, or the boundary of a volume, in the data set's own numbering."""
    import pyvista as pv

    if isinstance(data_set, pv.PolyData):
        return cell_polygons((data_set.triangulate() if data_set.n_strips else data_set).GetPolys())
    bare = data_set.copy(deep=False)
    bare.clear_data()
    surface = surface_of(bare)
    faces = surface_polygons(surface)
    if not len(faces):
        return faces
    return Polygons(
        np.asarray(surface["vtkOriginalPointIds"], dtype=np.int64)[faces.indices], faces.sizes
    )


def moved_data_set(data_set: Any, deformation: Deformation) -> Any:
    """A copy with its points and normals moved. Regular grids become structured ones."""
    import pyvista as pv

    regular = isinstance(data_set, pv.ImageData | pv.RectilinearGrid)
    moved = (data_set.cast_to_structured_grid() if regular else data_set).copy()
    precision = data_set.points.dtype if data_set.points.dtype.kind == "f" else np.float64
    moved.points = deformation.points.astype(precision)
    if (normals := moved.point_data.active_normals) is not None:
        normals[:] = carry_normals(deformation.jacobians, np.asarray(normals, dtype=np.float64))
    if (normals := moved.cell_data.active_normals) is not None:
        jacobians = face_jacobians(deformation.jacobians, cell_polygons(data_set))
        normals[:] = carry_normals(jacobians, np.asarray(normals, dtype=np.float64))
    if _has_volume(data_set) and len(cells := inverted_cells(data_set, deformation.points)):
        warn(
            f"The pose turns {len(cells)} of {counted(data_set.n_cells, 'cell')} inside out "
            f"(inverted), the first being cell {cells[0]}. Use a gentler pose or a finer cage."
        )
    return moved


def poly_data(points: Floats, polygons: Polygons) -> Any:
    import pyvista as pv

    faces = np.insert(polygons.indices, polygons.starts, polygons.sizes)
    return pv.PolyData(np.array(points), faces if len(polygons) else None)


def save(path: Path, data_set: Any, model_front: bytes = b"") -> None:
    """Write a data set in the manner of the file that starts with `model_front`."""
    import pyvista as pv
    from vtkmodules import vtkIOXML

    suffix = path.suffix.lower()
    if suffix == ".vtk":
        _save_legacy(path, data_set, model_front)
        return
    if suffix == ".vtu":
        data_set = data_set.cast_to_unstructured_grid()
    elif suffix == ".vtp" and not isinstance(data_set, pv.PolyData):
        data_set = surface_of(data_set)
    elif suffix == ".vts" and not isinstance(data_set, pv.StructuredGrid):
        raise Error(f"{path} can hold only a structured grid. Write .vtu instead.")
    writer = getattr(vtkIOXML, f"vtkXML{_XML_WRITERS[suffix]}Writer")()
    writer.SetDataMode(writer.Ascii if b'format="ascii"' in model_front else writer.Binary)
    writer.SetInputData(data_set)
    writer.WriteToOutputStringOn()  # on a full disk, writing a file would end the process
    writer.Write()
    text = writer.GetOutputString()
    write_bytes(path, text.encode() if isinstance(text, str) else text)


def _save_legacy(path: Path, data_set: Any, model_front: bytes) -> None:
    from vtkmodules.vtkIOLegacy import vtkDataSetWriter

    version, title, *_ = [*model_front.splitlines(), b"", b"mvdeform"]
    writer = vtkDataSetWriter()
    writer.SetFileTypeToBinary()
    writer.SetHeader(title)
    if not re.search(rb"Version [5-9]", version):
        writer.SetFileVersion(42)  # many solvers read nothing newer
    writer.SetInputData(data_set)
    with replacing(path) as partial:
        partial.touch()  # for the system's own word on what is wrong
        writer.SetFileName(str(partial))
        with _messages() as messages:
            written = writer.Write()
        if not written or messages or writer.GetErrorCode():
            raise OSError(errno.ENOSPC, "VTK could not finish it")

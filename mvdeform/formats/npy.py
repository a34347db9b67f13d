"""NumPy's .npy, holding (n, 3) points."""

import io
import tokenize
from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..core.files import explained, write_bytes
from ..errors import Error
from .mesh_file import Deformation, MeshFile


def read_array(path: Path) -> np.ndarray:
    """Mapped, so a header that claims too much allocates nothing. Never unpickles."""
    with explained("read", path):
        try:
            array = np.lib.format.open_memmap(path, mode="r")
        except (
            ValueError,
            EOFError,
            OverflowError,
            SyntaxError,
            TypeError,
            tokenize.TokenError,
        ) as error:
            raise Error(
                f"{path} is cut off, or no array of numbers from numpy.save ({error})."
            ) from None
    if array.dtype.kind not in "fiu":
        raise Error(f"{path} holds {array.dtype}, not real numbers.")
    return np.asarray(array)


class NpyFile(MeshFile):
    suffixes = (".npy",)

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        array = read_array(path)
        self._dtype = array.dtype if array.dtype.kind == "f" else np.dtype(np.float64)
        self.points = array.astype(np.float64)

    def write(self, path: Path, deformation: Deformation) -> None:
        write_bytes(path, geometry_bytes(deformation.points.astype(self._dtype)))


def geometry_bytes(points: Floats) -> bytes:
    stream = io.BytesIO()
    np.save(stream, points)
    return stream.getvalue()

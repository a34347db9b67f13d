"""What every format provides."""

import os
import shutil
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np

from ..core.arrays import Floats, Ints, sum_by
from ..core.files import replacing
from ..core.polygons import Polygons
from ..errors import Error

NO_FACES = Polygons(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))

# What a file may hold besides points and faces. Conversions name those that they drop.
COLOURS, UVS, MATERIALS, NORMALS = "colours", "texture coordinates", "materials", "normals"


class Deformation(Protocol):
    """One pose's effect on a file's points."""

    @property
    def points(self) -> Floats:
        """Where they go, (n, 3)."""

    @property
    def jacobians(self) -> Floats:
        """(n, 3, 3), computed only if asked for."""

    def elsewhere(self, points: Floats) -> "Deformation":
        """The same pose's effect on other points."""


class MeshFile(ABC):
    """A file that can be written again with its points moved and all else as it was."""

    suffixes: tuple[str, ...] = ()  # those that `write` can produce
    first_index = 0  # the number that the format gives its first vertex

    def __init__(self, path: Path) -> None:
        self.path = path
        self.points: Floats = np.zeros((0, 3))
        self.extras: set[str] = set()
        self.parts = [path]  # the files that were read

    @cached_property
    def polygons(self) -> Polygons:
        return NO_FACES

    @abstractmethod
    def write(self, path: Path, deformation: Deformation) -> None: ...

    def inverted_cells(self, moved: Floats) -> Ints:
        """The volume cells that these points turn inside out."""
        return np.arange(0)

    def error(self, problem: str) -> Error:
        return Error(f"{self.path}: {problem}")


def face_jacobians(jacobians: Floats, polygons: Polygons) -> Floats:
    """The sum over each face's corners, which turns a direction as their mean does."""
    corners = jacobians.reshape(-1, 9)[polygons.indices]
    return sum_by(polygons.owners, corners, len(polygons)).reshape(-1, 3, 3)


def bring_along(name: str, source: Path, target: Path) -> bool:
    """Copy a side file, such as a texture, from one folder to another. Never overwrites.

    Returns whether the name now means the same content in both.
    """
    relative = Path(name.replace("\\", "/"))
    old, new = source / relative, target / relative
    if not os.path.isfile(old):
        return False
    if os.path.lexists(new):
        return new.is_file() and (old.samefile(new) or old.read_bytes() == new.read_bytes())
    if relative.is_absolute() or ".." in relative.parts:
        return False
    with replacing(new) as partial:
        shutil.copyfile(old, partial)
    return True

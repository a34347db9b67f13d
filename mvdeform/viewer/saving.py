"""Saving from the viewer. It picks names that no file has, and then keeps to them."""

import itertools
import os
from pathlib import Path

from .. import formats
from ..api.model import OpenModel
from ..caging.doubts import mirror_doubts
from ..core.pose import motion_of
from ..core.setup import Setup
from ..errors import warn
from ..formats.pose import write_pose
from .editing import Editor


class Saver:
    """Writes NAME_pose.obj, NAME_deformed in the model's format and, if wanted, NAME_cage.obj."""

    def __init__(self, source: OpenModel, folder: Path, with_cage: bool) -> None:
        self._source, self.folder, self._with_cage = source, folder, with_cage
        path = Path(os.path.abspath(source.file.path)) if source.file else Path("model.ply")
        self._name, self._suffix = (path.name, "") if path.is_dir() else (path.stem, path.suffix)
        if source.file and not formats.keeps_format(path, path):
            self._suffix = source.file.suffixes[0]
        self._stem: str | None = None

    def _path(self, ending: str) -> Path:
        if self._stem is None:
            names = (
                [name.lower() for name in os.listdir(self.folder)] if self.folder.is_dir() else []
            )
            endings = ("_pose", "_deformed", *["_cage"] * self._with_cage)
            stems = (self._name + f"-{n}" * (n > 1) for n in itertools.count(1))
            self._stem = next(
                stem
                for stem in stems
                if not any(
                    name.startswith(tuple(stem.lower() + e for e in endings)) for name in names
                )
            )
        return self.folder / (self._stem + ending)

    def move_to(self, folder: Path) -> None:
        self.folder, self._stem = folder, None

    def save_poses(self, editor: Editor, method: str) -> list[Path]:
        """The current pose and every edited one."""
        written = []
        if self._with_cage:
            path = self._path("_cage.obj")
            formats.write_geometry(path, editor.cage.vertices, editor.cage.polygons)
            written.append(path)
        for frame in sorted({editor.frame, *editor.unsaved_frames()}):
            path = self._path("_pose" + f"_{frame:04d}" * (len(editor.frames) > 1) + ".obj")
            state = editor.frames[frame]
            write_pose(path, state.vertices, editor.cage.polygons, method, state.offsets)
            written.append(path)
        editor.mark_saved()
        return written

    def save_model(self, editor: Editor, setup: Setup) -> Path:
        state, path, source = editor.committed, self._path("_deformed" + self._suffix), self._source
        motion = motion_of(editor.cage, setup.method, state.vertices, None, state.offsets)
        effect = source.judged(source.effect(setup, motion))
        for doubt in mirror_doubts(editor.cage, state.vertices[None]) if source.polygons else ():
            warn(doubt)
        if source.file:
            formats.write(source.file, path, effect)
        else:
            formats.write_geometry(path, effect.points, source.polygons)
        return path

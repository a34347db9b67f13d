"""Opening the viewer on what the user gave, and closing it without losing anything."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..api.inputs import (
    CageLike,
    MaskLike,
    MethodName,
    ModelLike,
    PoseLike,
    as_cage,
    as_pose,
    is_path,
)
from ..api.model import OpenModel
from ..caging.doubts import model_doubts, pose_doubts
from ..caging.making import cage_around
from ..core.arrays import Floats
from ..core.cage import RestCage
from ..core.coordinates import find_method
from ..core.files import PathLike, refuse_overwriting
from ..core.reach import checked_falloff
from ..errors import Error, collecting_warnings, warn
from ..jobs import matching_files
from .colouring import COLOURINGS
from .display import drawing_with, require_drawing
from .editing import Editor, State

if TYPE_CHECKING:
    from .session import Session

_MADE_FACES = 120  # few enough handles to grasp at a glance
_Y_IS_UP = (".obj", ".gltf", ".glb", ".vrm")


def view(
    model: ModelLike,
    cage: CageLike | None = None,
    posed: PoseLike | None = None,
    method: MethodName | None = None,
    *,
    output: PathLike | None = None,
    screenshot: PathLike | None = None,
    gif: PathLike | None = None,
    colours: str = "plain",
    size: tuple[int, int] = (1100, 760),
    falloff: float | None = None,
    mask: MaskLike = None,
) -> Floats:
    """Open a window to pose a model in, and return the cage's last pose, (v, 3).

    Without a `cage` it makes one. `posed` may be frames. Files are saved in the folder `output`,
    by default the model's. With `screenshot` or `gif` there is no window, only that picture.
    `colours` is "plain", "influence", "stretch" or "problems".
    """
    if colours not in COLOURINGS:
        raise Error(f"There is no colouring {colours!r}. Choose one of: {', '.join(COLOURINGS)}.")
    if cage is None and posed is not None:
        raise Error("A pose needs the rest cage that it was made from. Give that as well.")
    pictures = [path for path in (screenshot, gif) if path]
    refuse_overwriting(
        pictures, filter(is_path, (model, cage, *(posed if isinstance(posed, list) else [posed])))
    )
    window_class = require_drawing(window=not pictures)
    source = OpenModel(model)
    reach = checked_falloff(falloff), source.mask(mask)
    editor, saved_method = (None, None) if cage is None else _editor(as_cage(cage).core, posed)
    if source.file:
        refuse_overwriting(pictures, source.file.side_files())
    doubts = []
    if editor:
        doubts = (
            model_doubts(editor.cage, source.points) if falloff is None and mask is None else []
        )
        doubts += pose_doubts(editor.cage, editor.state.vertices[None])
    find_method(name := method or saved_method or "mean-value")

    from .appearance import appearance_of
    from .controls import Controls
    from .recording import save_gif, save_screenshot
    from .saving import Saver
    from .scene import Scene
    from .session import Session

    up = 1 if is_path(model) and Path(model).suffix.lower() in _Y_IS_UP else 2
    with drawing_with(window_class):
        scene = Scene(appearance_of(source), up, bool(pictures), size)
    try:
        scene.say("Making a cage..." if editor is None else "")
        scene.plotter.show(
            auto_close=False, interactive_update=not pictures, interactive=not pictures
        )
        folder = Path(output) if output else Path(model).parent if is_path(model) else Path()
        with collecting_warnings() as warnings:
            editor = editor or Editor(
                cage_around(source.points, source.polygons, _MADE_FACES, 0.02)
            )
            setup = source.setup(editor.cage, name, *reach)
            session = Session(
                scene, editor, Saver(source, folder, not is_path(cage)), setup, colours
            )
        warnings += doubts
        for warning in warnings:
            warn(warning)
        if screenshot:
            save_screenshot(session, screenshot)
        if gif:
            save_gif(session, gif)
        if not pictures:
            controls = Controls(session)
            session.refresh(" ".join(warnings))
            try:
                controls.run()
            finally:
                _rescue(session)
    finally:
        scene.plotter.close()
    return np.array(editor.committed.vertices)


def _editor(cage: RestCage, posed: PoseLike | None) -> tuple[Editor, str | None]:
    """Also returns the method that a pose's file names."""
    if cage.dimension == 2:
        raise Error("The viewer needs a cage in space. Put a box around a 2D mesh.")
    if posed is None:
        return Editor(cage), None
    listed = [posed] if is_path(posed) else posed
    if isinstance(listed, list | tuple) and listed and all(map(is_path, listed)):
        posed = [file for pattern in listed for file in matching_files(Path(pattern))]
    pose = as_pose(cage, posed)
    frames = pose.vertices.reshape(-1, *cage.vertices.shape)
    offsets = np.zeros((len(frames), len(cage.polygons), 3)) + (
        0 if pose.normal_offsets is None else pose.normal_offsets
    )
    return Editor(
        cage, [State(np.array(a), b) for a, b in zip(frames, offsets, strict=True)]
    ), pose.method


def _rescue(session: "Session") -> None:
    """Save unsaved poses under a new name, in the temporary folder if there is no other way."""
    session.editor.commit()
    if not session.editor.unsaved_frames():
        return
    session.saver.move_to(session.saver.folder)
    try:
        written = session.saver.save_poses(session.editor, session.method)
    except Error:
        session.saver.move_to(Path(tempfile.mkdtemp(prefix="mvdeform-")))
        written = session.saver.save_poses(session.editor, session.method)
    warn(f"The window closed with unsaved edits, which are now in {', '.join(map(str, written))}.")

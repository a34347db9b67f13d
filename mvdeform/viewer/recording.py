"""Pictures and animations, without a window."""

import io
from collections.abc import Iterator

import numpy as np
from PIL import Image

from ..core.files import PathLike, write_bytes
from .editing import Editor, State
from .session import Session

_FRAMES, _MILLISECONDS = 30, 50


def _picture(session: Session) -> Image.Image:
    session.refresh()
    session.scene.say("")
    session.scene.render()
    return Image.fromarray(session.scene.plotter.screenshot(return_img=True))


def save_screenshot(session: Session, path: PathLike) -> None:
    stream = io.BytesIO()
    _picture(session).save(
        stream, "JPEG" if str(path).lower().endswith((".jpg", ".jpeg")) else "PNG"
    )
    write_bytes(path, stream.getvalue())


def save_gif(session: Session, path: PathLike) -> None:
    pictures = [_picture(session) for _ in _show_frames(session)]
    # One palette for all frames keeps still parts still, and the file small.
    palette = pictures[len(pictures) // 2].quantize(255, Image.Quantize.MEDIANCUT)
    first, *rest = (
        picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures
    )
    stream = io.BytesIO()
    first.save(stream, "GIF", save_all=True, append_images=rest, duration=_MILLISECONDS, loop=0)
    write_bytes(path, stream.getvalue())


def _show_frames(session: Session) -> Iterator[None]:
    """A sequence plays, one pose swings from rest and back, and a model at rest turns around."""
    editor = session.editor
    frames, pose = editor.frames, editor.committed
    if len(frames) == 1:
        amounts = (1 - np.cos(np.linspace(0, 2 * np.pi, _FRAMES, endpoint=False))) / 2
        pairs = list(zip(editor.rest, pose, strict=True))
        frames = [State(*(a + amount * (b - a) for a, b in pairs)) for amount in amounts]
    for state in frames:
        session.editor = Editor(editor.cage, [state])
        if len(editor.frames) == 1 and pose.equals(editor.rest):
            session.scene.plotter.camera.Azimuth(360 / _FRAMES)
        yield
    session.editor = editor

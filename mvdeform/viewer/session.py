"""An editor, a binding and a scene, kept in step. It works with or without a window."""

import textwrap
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..api.effects import moved_to
from ..core.arrays import Floats, Ints, sum_by
from ..core.binding import bind_points
from ..core.pose import posed_normals
from ..core.setup import Setup
from ..errors import collecting_warnings, counted, warn
from .colouring import COLOURINGS
from .editing import Editor
from .following import Follower
from .saving import Saver
from .scene import Scene


class Session:
    def __init__(
        self, scene: Scene, editor: Editor, saver: Saver, setup: Setup, colours: str
    ) -> None:
        self.scene, self.editor, self.saver, self.colours = scene, editor, saver, colours
        self.arrow_length = 0.15 * editor.cage.size
        self.setup, self._shown = setup, moved_to(setup, np.array(scene.model.points))
        self._painted: tuple[object, ...] = ()
        scene.add_cage(editor)
        self.set_method(setup.method)

    @property
    def method(self) -> str:
        return self.setup.method

    def set_method(self, method: str) -> None:
        def report(done: int, total: int) -> None:
            self.scene.say(f"Binding with {method}: {done / max(total, 1):.0%}")
            self.scene.render()

        report(0, 1)
        with collecting_warnings():  # its count would include the points split for shading
            self.follower = Follower(
                bind_points(replace(self._shown, method=method), progress=report)
            )
        self.setup = replace(self.setup, method=method)
        if self.setup.falloff is None and self.follower.binding.outside.any():
            warn("Parts of the model lie outside the cage. The colouring 'problems' shows them.")

    def arrows(self) -> tuple[Ints, Floats, Floats]:
        """The selected faces, and their normals' roots and vectors."""
        cage, state, faces = self.editor.cage, self.editor.state, self.editor.selected_faces()
        if not len(faces):
            return faces[:0], np.zeros((0, 3)), np.zeros((0, 3))
        owners = cage.topology.triangle_faces
        normals = posed_normals(cage, state.vertices[None], None, state.offsets)[0]
        means = (
            sum_by(owners, normals, len(state.offsets))[faces] / np.bincount(owners)[faces, None]
        )
        return faces, cage.polygons.centres(state.vertices)[faces], self.arrow_length * means

    def refresh(self, message: str = "", alarm: bool = False) -> None:
        editor, scene = self.editor, self.scene
        scene.show_model(self.follower.points(editor.state, editor.committed))
        scene.show_cage(editor, *self.arrows()[1:])
        # Colours cost too much for every step of a drag, so they follow the committed pose.
        painted = (
            self.colours,
            self.method,
            editor.selected.tobytes(),
            *(a.tobytes() for a in editor.committed),
        )
        if painted != self._painted:
            if self._painted[:1] != (self.colours,):
                scene.say(f"Colouring: {self.colours}...")
                scene.render()
            self._painted, paint = painted, COLOURINGS[self.colours]
            scene.colour(paint and paint(editor, self.follower))
        scene.say(
            "\n".join([*textwrap.wrap(message, scene.plotter.window_size[0] // 8), self.summary()]),
            alarm,
        )
        scene.render()

    def summary(self) -> str:
        editor = self.editor
        parts = [
            self.method,
            f"{np.count_nonzero(editor.selected)} of {counted(len(editor.handles), 'handle')} "
            "selected",
        ]
        if editor.mirror is not None:
            parts.append(f"mirror {'XYZ'[editor.mirror]}")
        if len(editor.frames) > 1:
            parts.append(f"frame {editor.frame} of 0 to {len(editor.frames) - 1}")
        return "   ·   ".join(parts + ["unsaved"] * bool(editor.unsaved_frames()))

    def save(self) -> list[Path]:
        return [
            *self.saver.save_poses(self.editor, self.method),
            self.saver.save_model(self.editor, self.setup),
        ]

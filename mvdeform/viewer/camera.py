"""The camera: a turntable about the model's upward axis."""

from typing import Any

import numpy as np
import pyvista as pv

from ..core.arrays import Floats
from .gestures import Projection

_VIEWS = {"front": (0.0, 0.0), "side": (90.0, 0.0), "top": (0.0, 90.0)}
_FILL = 0.84  # of the window


class Camera:
    def __init__(self, plotter: Any, up: int, extents: Floats) -> None:
        self._plotter, self._camera = plotter, plotter.camera
        front = {0: (0, 0, 1), 1: (0, 0, 1), 2: (0, -1, 0)}[up]
        self._axes = np.array([np.cross(np.eye(3)[up], front), np.eye(3)[up], front])
        width, height, depth = np.abs(self._axes) @ extents
        # First the broad side, a little from above and from the right.
        self._turn = 70.0 if depth > 1.3 * width else 20.0
        self._tilt = 55.0 if height < 0.2 * min(width, depth) else 12.0
        self._focus, self._distance = np.zeros(3), 1.0
        self._camera.view_angle = 30

    def _frame(self) -> Floats:
        """The directions right, up and toward the viewer."""
        (cos, c), (sin, s) = (f(np.radians([self._turn, self._tilt])) for f in (np.cos, np.sin))
        return (
            np.array([[cos, 0, -sin], [-s * sin, c, -s * cos], [c * sin, s, c * cos]]) @ self._axes
        )

    def _place(self) -> None:
        _, up, toward = self._frame()
        self._camera.SetFocalPoint(self._focus)
        self._camera.SetPosition(self._focus + self._distance * toward)
        self._camera.SetViewUp(up)
        self._camera.parallel_scale = self._distance * np.tan(np.radians(15))
        self._plotter.camera_set = True

    def look(self, view: str) -> None:
        """Along an axis, and without perspective until the next orbit."""
        self._turn, self._tilt = _VIEWS[view]
        self._camera.SetParallelProjection(True)
        self._place()

    def orbit(self, turn: float, tilt: float = 0) -> None:
        """In degrees."""
        self._turn, self._tilt = self._turn + turn, float(np.clip(self._tilt + tilt, -90, 90))
        self._camera.SetParallelProjection(False)
        self._place()

    def pan(self, start: Floats, end: Floats) -> None:
        to_world = self.projection().to_world
        self._focus = self._focus + to_world(start, self._focus) - to_world(end, self._focus)
        self._place()

    def zoom(self, factor: float, pixel: Floats, point: Floats | None) -> None:
        """The `point` under the pixel stays there."""
        fixed = self.projection().to_world(pixel, self._focus if point is None else point)
        self._focus, self._distance = (
            fixed + (self._focus - fixed) / factor,
            self._distance / factor,
        )
        self._place()

    def show_all(self, points: Floats) -> None:
        frame, (width, height) = self._frame(), self._plotter.window_size
        local = points @ frame.T
        centre = (local.min(axis=0) + local.max(axis=0)) / 2
        slopes = _FILL * np.tan(np.radians(15)) * np.array([width / height, 1])
        needed = (np.abs(local - centre)[:, :2] / slopes).max(axis=1)
        self._distance = float((needed + np.maximum(local[:, 2] - centre[2], 0)).max()) or 1.0
        self._focus = centre @ frame
        self._place()

    def projection(self) -> Projection:
        renderer = self._plotter.renderer
        renderer.ResetCameraClippingRange()
        whole = self._camera.GetCompositeProjectionTransformMatrix(
            renderer.GetTiledAspectRatio(), -1, 1
        )
        matrix = np.array(pv.array_from_vtkmatrix(whole), dtype=float)
        matrix[:, 3] += matrix[:, :3] @ self._focus
        return Projection(matrix, self._focus, np.array(self._plotter.window_size, dtype=float))

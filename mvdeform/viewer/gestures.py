"""From the pointer's path on the screen to edits. No VTK here."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.arrays import Floats, lengths, unit
from ..core.pose import Pose
from ..posing.fitting import fit
from .editing import Editor
from .following import Follower


class Projection(NamedTuple):
    """A camera. Pixels count from the lower left, and come with a depth that grows away."""

    matrix: Floats  # (4, 4), from the world, less `origin`, to the cube [-1, 1]³
    origin: Floats
    size: Floats  # of the window

    def to_screen(self, points: Floats) -> Floats:
        clip = (points - self.origin) @ self.matrix[:, :3].T + self.matrix[:, 3]
        cube = clip[..., :3] / np.where(clip[..., 3:] > 0, clip[..., 3:], np.nan)
        return (cube + 1) / 2 * [*self.size, 1]

    def to_world(self, pixel: Floats, like: Floats) -> Floats:
        """The point under a pixel, at the depth of the point `like`."""
        cube = 2 * np.r_[pixel / self.size, self.to_screen(like)[2]] - 1
        point = np.linalg.solve(self.matrix, np.r_[cube, 1])
        return self.origin + point[:3] / point[3]

    def toward_viewer(self) -> Floats:
        return -unit(self.matrix[2, :3] if self.matrix[2, 3] > 0 else self.matrix[3, :3])


class Gesture(ABC):
    """An edit in progress, which started at the pixel `start` and acts around `anchor`."""

    name = "Move"

    def __init__(
        self, editor: Editor, projection: Projection, start: Floats, anchor: Floats
    ) -> None:
        self.editor, self.projection, self.start, self.anchor = editor, projection, start, anchor
        self.axis: int | None = None

    @abstractmethod
    def update(self, pixel: Floats) -> None:
        """Preview the edit for the pointer at this pixel."""

    def displacement(self, pixel: Floats) -> Floats:
        """In the screen's plane, or along the locked axis as far as looks the same."""
        move = np.subtract(*(self.projection.to_world(p, self.anchor) for p in (pixel, self.start)))
        if self.axis is None:
            return move
        seen = 1 - self.projection.toward_viewer()[self.axis] ** 2
        return np.eye(3)[self.axis] * move[self.axis] / max(seen, 0.05)

    def arms(self, pixel: Floats) -> tuple[Floats, Floats]:
        """From the anchor to the pointer, at the start and now."""
        centre = self.projection.to_screen(self.anchor)[:2]
        return self.start - centre, pixel - centre


class Move(Gesture):
    def update(self, pixel: Floats) -> None:
        self.editor.preview_transform(np.eye(3), self.displacement(pixel))


class Rotate(Gesture):
    name = "Rotate"

    def update(self, pixel: Floats) -> None:
        (x0, y0), (x1, y1) = self.arms(pixel)
        axis = toward = self.projection.toward_viewer()
        if self.axis is not None:
            axis = np.eye(3)[self.axis] * (-1 if toward[self.axis] < 0 else 1)
        angle = np.arctan2(x0 * y1 - y0 * x1, x0 * x1 + y0 * y1)
        self.editor.preview_transform(Rotation.from_rotvec(angle * axis).as_matrix(), np.zeros(3))


class Scale(Gesture):
    name = "Scale"

    def update(self, pixel: Floats) -> None:
        before, now = (max(float(lengths(arm)), 10) for arm in self.arms(pixel))
        axes = np.ones(3) if self.axis is None else np.eye(3)[self.axis]
        self.editor.preview_transform(np.diag(1 + (now / before - 1) * axes), np.zeros(3))


class TiltNormal(Gesture):
    """Drags the tip of a face's arrow, which is `length` long for a unit normal."""

    name = "Tilt"

    def __init__(
        self,
        editor: Editor,
        projection: Projection,
        start: Floats,
        tip: Floats,
        face: int,
        length: float,
    ) -> None:
        super().__init__(editor, projection, start, tip)
        self._face, self._length = face, length

    def update(self, pixel: Floats) -> None:
        self.editor.preview_offset(self._face, self.displacement(pixel) / self._length)


class PullModel(Gesture):
    """Drags a point of the model, and lets the cage follow."""

    name = "Pull"

    def __init__(
        self,
        editor: Editor,
        projection: Projection,
        start: Floats,
        follower: Follower,
        points: Floats,
        index: int,
    ) -> None:
        super().__init__(editor, projection, start, points[index].copy())
        self._follower, self._indices = follower, np.array([index])
        if editor.mirror is not None:
            self._indices = np.r_[
                index, editor.mirror_images(follower.binding.setup.points, self._indices)
            ]
        self._places = points[self._indices]

    def update(self, pixel: Floats) -> None:
        move, state = self.displacement(pixel), self.editor.committed
        targets = (
            self._places + np.array([move, move * self.editor.reflection()])[: len(self._indices)]
        )
        start = Pose(state.vertices, normal_offsets=state.offsets)
        self.editor.preview_vertices(
            fit(self._follower.binding, self._indices, targets, np.arange(0), start, None)
        )


def nearest_within(
    pixels: Floats, pixel: Floats, radius: float, hidden_beyond: float
) -> int | None:
    """Which of (n, 3) projected points the pointer is on, if any."""
    distances = np.where(pixels[:, 2] <= hidden_beyond, lengths(pixels[:, :2] - pixel), np.inf)
    return int(distances.argmin()) if len(pixels) and distances.min() <= radius else None

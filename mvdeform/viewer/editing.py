"""What is being edited: poses, the selection, symmetry and the history. No VTK here."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..core.arrays import Bools, Floats, Ints
from ..core.cage import RestCage


class State(NamedTuple):
    """A pose. Its arrays are never changed, so the history can share them."""

    vertices: Floats  # (v, 3)
    offsets: Floats  # (faces, 3), added to the normals

    def equals(self, other: "State") -> bool:
        return all(np.array_equal(a, b) for a, b in zip(self, other, strict=True))


class Editor:
    """An edit is some previews, each from the committed state, then `commit` or `cancel`."""

    def __init__(self, cage: RestCage, frames: list[State] | None = None) -> None:
        self.cage = cage
        self.rest = State(cage.vertices, np.zeros((len(cage.polygons), 3)))
        self.frames = list(frames or [self.rest])
        self.frame = 0
        self.state = self.frames[0]  # with the preview, if there is one
        self.mirror: int | None = None
        self.handles = cage.topology.used_vertices()
        self.selected: Bools = np.zeros(len(cage.vertices), dtype=bool)
        self._saved = list(self.frames)
        self._undo: list[tuple[int, State]] = []
        self._redo: list[tuple[int, State]] = []

    @property
    def committed(self) -> State:
        return self.frames[self.frame]

    def select(self, vertices: Ints, extend: bool = False) -> None:
        if not extend:
            self.selected[:] = False
        self.selected[self.cage.topology.merged[vertices]] = True

    def selected_faces(self) -> Ints:
        """The faces whose corners are all selected."""
        polygons, topology = self.cage.polygons, self.cage.topology
        missing = np.bincount(
            polygons.owners, ~self.selected[topology.merged[polygons.indices]], len(polygons)
        )
        return np.intersect1d(np.flatnonzero(missing == 0), topology.triangle_faces)

    def pivot(self) -> Floats:
        return self.committed.vertices[self.selected].mean(axis=0)

    def preview_transform(self, linear: Floats, shift: Floats) -> None:
        """Map the selection by x -> pivot + linear (x - pivot) + shift."""
        before, chosen = self.committed, np.flatnonzero(self.selected)
        moves = np.zeros_like(before.vertices)
        moves[chosen] = (before.vertices[chosen] - self.pivot()) @ (linear - np.eye(3)).T + shift
        moves[self.handles] = self._mirrored(
            self.cage.vertices[self.handles], moves[self.handles], self.selected[self.handles]
        )
        self.state = before._replace(vertices=before.vertices + moves[self.cage.topology.merged])

    def preview_offset(self, face: int, change: Floats) -> None:
        changes = np.zeros_like(self.rest.offsets)
        changes[face] = change
        centres = self.cage.polygons.centres(self.cage.vertices)
        changes = self._mirrored(centres, changes, np.arange(len(changes)) == face)
        self.state = self.committed._replace(offsets=self.committed.offsets + changes)

    def preview_vertices(self, vertices: Floats) -> None:
        self.state = self.committed._replace(vertices=vertices)

    def reflection(self) -> Floats:
        """Factors that mirror a vector."""
        return np.where(np.arange(3) == self.mirror, -1.0, 1.0)

    def mirror_images(self, rest: Floats, of: Ints | slice = slice(None)) -> Ints:
        """Which rest point lies nearest to each one's image in the cage's middle plane."""
        centred = rest - self.cage.centre
        if isinstance(of, slice):
            return np.asarray(KDTree(centred).query(centred * self.reflection())[1])
        return np.array(
            [
                np.abs(centred - image).sum(axis=1).argmin()
                for image in centred[of] * self.reflection()
            ]
        )

    def _mirrored(self, rest: Floats, moves: Floats, moved: Bools) -> Floats:
        """Where an item and its image were both moved, the one on the positive side leads."""
        if self.mirror is None:
            return moves
        images, side = self.mirror_images(rest), rest[:, self.mirror]
        follows = moved[images] & (~moved | (side < side[images]))
        result = np.where(follows[:, None], moves[images] * self.reflection(), moves)
        result[images == np.arange(len(rest)), self.mirror] = 0
        return result

    def commit(self) -> None:
        if not self.state.equals(self.committed):
            self._undo.append((self.frame, self.committed))
            self._redo.clear()
            self.frames[self.frame] = self.state

    def cancel(self) -> None:
        self.state = self.committed

    def reset(self) -> None:
        self.state = self.rest
        self.commit()

    def undo(self) -> bool:
        return self._step(self._undo, self._redo)

    def redo(self) -> bool:
        return self._step(self._redo, self._undo)

    def _step(self, source: list[tuple[int, State]], target: list[tuple[int, State]]) -> bool:
        if not source:
            return False
        self.frame, self.state = source.pop()
        target.append((self.frame, self.committed))
        self.frames[self.frame] = self.state
        return True

    def go_to(self, frame: int) -> None:
        self.frame = frame % len(self.frames)
        self.cancel()

    def unsaved_frames(self) -> list[int]:
        pairs = enumerate(zip(self.frames, self._saved, strict=True))
        return [i for i, (now, saved) in pairs if now is not saved and not now.equals(saved)]

    def mark_saved(self) -> None:
        self._saved = list(self.frames)

"""The frames through an editor's key poses. No VTK here."""

import numpy as np

from ..posing.turning import TurningTimeline
from .editing import Editor
from .rigging import State

FPS = 24
_MOST_KEYS = 8  # more poses are frames already
_FRAMES_BETWEEN = 16


class Animation:
    """One pose is reached from rest. `count` is the number of frames, if the user gave one."""

    def __init__(self, editor: Editor, count: int | None = None) -> None:
        self._from_rest = len(editor.frames) == 1
        self._keys = keys = [editor.rest] * self._from_rest + editor.frames
        self.sparse = len(keys) <= _MOST_KEYS
        usual = (len(keys) - 1) * (_FRAMES_BETWEEN - 1 if self.sparse else 1) + 1
        self._count, self._timeline = max(count or usual, len(keys)), None
        if self._count > len(keys):
            self._timeline = TurningTimeline(
                editor.cage, list(map(np.concatenate, keys)), self._count
            )

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, frame: int) -> State:
        if not self._timeline:
            return self._keys[frame]
        return State(*np.split(self._timeline(frame), [len(self._keys[0].vertices)]))

    def key_before(self, frame: int) -> int:
        """Among the editor's frames."""
        return (
            0 if self._from_rest else self._timeline.key_before(frame) if self._timeline else frame
        )

    def loop(self) -> list[int]:
        """A few poses go there and back, since a jump to the first would flicker."""
        frames = list(range(self._count))
        return frames + frames[-2:0:-1] * self.sparse

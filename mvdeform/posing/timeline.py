"""Frames that lead smoothly from the rest cage through poses."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Floats
from ..errors import Error, counted


class Timeline:
    """A cubic spline through `keys`, sampled at `count` frames. Every key falls on a frame.

    The tangents are those of a Catmull-Rom spline, shortened where the speed changes, so that a
    repeated key is a standstill and nothing overshoots it.
    """

    def __init__(self, keys: Sequence[Floats], count: int) -> None:
        if count < len(keys):
            raise Error(
                f"{counted(count, 'frame')} cannot hold the rest cage and "
                f"{counted(len(keys) - 1, 'pose')}. Ask for at least {len(keys)}."
            )
        self._keys = keys
        self._times = np.round(np.linspace(0, count - 1, len(keys))).astype(int)

    def key_before(self, frame: int) -> int:
        """The last key up to this frame."""
        return int(np.searchsorted(self._times, frame, "right")) - 1

    def __call__(self, frame: int) -> Floats:
        key = self.key_before(frame)
        if frame == self._times[key]:
            return self._keys[key]
        span = self._times[key + 1] - self._times[key]
        t = (frame - self._times[key]) / span
        bend = (1 - t) * self._tangent(key) - t * self._tangent(key + 1)
        step = self._keys[key + 1] - self._keys[key]
        return self._keys[key] + t * t * (3 - 2 * t) * step + span * t * (1 - t) * bend

    def _velocity(self, span: int) -> Floats:
        span = int(np.clip(span, 0, len(self._keys) - 2))
        return (self._keys[span + 1] - self._keys[span]) / (
            self._times[span + 1] - self._times[span]
        )

    def _tangent(self, key: int) -> Floats:
        before, after = self._velocity(key - 1), self._velocity(key)
        speeds = float(np.linalg.norm(before)), float(np.linalg.norm(after))
        return (before + after) * (min(speeds) / sum(speeds) if min(speeds) else 0.0)

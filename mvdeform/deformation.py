"""One pose's effect on some points, with the costly parts left until they are asked for."""

from functools import cached_property

import numpy as np

from .arrays import Bools, Floats
from .cage import Cage
from .evaluation import Evaluation
from .motion import Motion


class PoseEffect:
    """What the formats know as a `Deformation`. `motion` holds one frame."""

    def __init__(
        self, cage: Cage, method: str, motion: Motion, rest: Floats, points: Floats
    ) -> None:
        self._cage, self._method, self._motion, self._rest = cage, method, motion, rest
        self.points = np.where(points == rest, rest, points)  # keeps the sign of a zero

    @cached_property
    def jacobians(self) -> Floats:
        return Evaluation(self._cage, self._method, self._rest).jacobians(self._motion)[0]

    def elsewhere(self, points: Floats) -> "PoseEffect":
        return effect_on(points, self._cage, self._method, self._motion)


def effect_on(rest: Floats, cage: Cage, method: str, motion: Motion) -> PoseEffect:
    """For points that are not bound."""
    moved, _ = Evaluation(cage, method, rest).deform(motion)
    return PoseEffect(cage, method, motion, rest, moved[0])


def folds(jacobians: Floats) -> Bools:
    """Where the map turns inside out, or is flat up to rounding."""
    sizes = np.abs(jacobians).max(axis=(-1, -2))
    return ~(np.linalg.det(jacobians) > 1e-13 * sizes**3) | (sizes < 1e-13)

"""One pose's effect on some points, with the costly parts left until they are asked for."""

from functools import cached_property

import numpy as np

from .arrays import Floats
from .cage import RestCage
from .pose import Motion
from .weights import Weights


class PoseEffect:
    """What the formats know as a `Deformation`. `motion` holds one frame."""

    def __init__(
        self, cage: RestCage, method: str, motion: Motion, rest: Floats, points: Floats
    ) -> None:
        self._cage, self._method, self._motion, self._rest = cage, method, motion, rest
        self.points = np.where((points == rest) | np.isnan(rest), rest, points)  # keeps their bits

    @cached_property
    def jacobians(self) -> Floats:
        jacobians = Weights(self._cage, self._method, self._rest).jacobians(self._motion)[0]
        jacobians[np.isnan(self._rest[:, 0])] = np.eye(3)
        return jacobians

    def elsewhere(self, points: Floats) -> "PoseEffect":
        return effect_on(points, self._cage, self._method, self._motion)


def effect_on(rest: Floats, cage: RestCage, method: str, motion: Motion) -> PoseEffect:
    """For points that are not bound."""
    moved, _ = Weights(cage, method, rest).deform(motion)
    return PoseEffect(cage, method, motion, rest, moved[0])

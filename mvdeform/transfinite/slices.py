"""Where lines parallel to an axis cross a boundary in the plane."""

import numpy as np

from ..core.arrays import Floats, Ints
from .patches import Patches


class Slicer:
    """Cuts the curves where a coordinate turns, so that each arc meets such a line at most once."""

    def __init__(self, boundary: Patches) -> None:
        self._boundary = boundary
        panels = boundary.outline[0]
        arcs = []
        for patch in np.unique(panels.patches):
            own = panels.patches == patch
            grid = np.unique(panels.lows[own] + panels.widths[own] * np.linspace(0, 1, 33))
            grid = np.unique(np.r_[grid, 1e-7, 1 - 1e-7])
            cuts = np.unique(np.r_[0, self._turns(patch, grid, 0), self._turns(patch, grid, 1), 1])
            arcs.append(np.c_[np.full(len(cuts) - 1, patch), cuts[:-1], cuts[1:]])
        patches, *self._ranges = np.concatenate(arcs).T
        self._patches = patches.astype(int)
        self.ends = np.array([self._at(self._patches, t) for t in self._ranges])  # (2, arcs, 2)

    def _at(self, patches: Ints, t: Floats) -> Floats:
        return self._boundary.place(np.broadcast_to(patches, t.shape), t[:, None])

    def _turns(self, patch: Ints, grid: Floats, axis: int) -> Floats:
        steps = np.diff(self._at(patch, grid)[:, axis])
        moving = np.flatnonzero(np.abs(steps) > 1e-15 * self._boundary.size)
        turning = np.diff(np.sign(steps[moving])) != 0
        low, high = grid[moving[:-1][turning]], grid[moving[1:][turning] + 1]
        rising = np.sign(steps[moving[:-1][turning]])
        for _ in range(70 if len(low) else 0):
            a, b = (2 * low + high) / 3, (low + 2 * high) / 3
            further = rising * (self._at(patch, b) - self._at(patch, a))[:, axis] > 0
            low, high = np.where(further, a, low), np.where(further, high, b)
        return (low + high) / 2

    def across(self, axis: int, arcs: Ints, levels: Floats) -> Floats:
        """The other coordinate where each arc has this one, by bisection."""
        low, high = (t[arcs] for t in self._ranges)
        rising = np.sign(self.ends[1, arcs, axis] - self.ends[0, arcs, axis])
        for _ in range(52):
            points = self._at(self._patches[arcs], middle := (low + high) / 2)
            further = rising * (levels - points[:, axis]) > 0
            low, high = np.where(further, middle, low), np.where(further, high, middle)
        return points[:, 1 - axis]

    def crossings(self, axis: int, levels: Floats) -> tuple[Ints, Ints, Floats]:
        """Each crossing's line, arc and other coordinate, in order along the lines."""
        low, high = np.sort(self.ends[..., axis], axis=0)
        lines, arcs = np.nonzero((low <= levels[:, None]) & (levels[:, None] < high))
        places = self.across(axis, arcs, levels[lines])
        order = np.lexsort((places, lines))
        return lines[order], arcs[order], places[order]

    def breaks(self, values: Floats) -> Floats:
        """Sorted, with those that only rounding tells apart taken as one."""
        values = np.sort(values)
        return values[np.diff(values, prepend=-np.inf) > 1e-8 * self._boundary.size]


def eased(t: Floats) -> tuple[Floats, Floats]:
    """A map of [0, 1] that makes square roots at its ends smooth, and its slope."""
    return t * t * (3 - 2 * t), 6 * t * (1 - t)

"""Following Apply Transform and Set Origin, which move a mesh's vertices within its object.

A binding remembers many tetrahedra of the model's vertices, from before any shape key or modifier.
Where most of them have since moved by one affine map, that is the new map from the bind space to
the model's own. Any other change is an edit of the mesh.
"""

from typing import NamedTuple

import numpy as np

from .library.core.arrays import Bools, Floats, Ints, diagonal, lengths
from .meshes import transformed

SAME_PLACE = 1e-4  # of a tetrahedron's side


class Anchors(NamedTuple):
    corners: Ints  # (k, 4) vertices
    flat: Bools  # (k,): the first three corners' normal stands in for the last
    inverses: Floats  # (k, 4, 4): from the bind space to each tetrahedron's coordinates
    firsts: Floats  # (k, 3): the first corners in the bind space

    @classmethod
    def of(cls, base: Floats | None, to_local: Floats, count: int) -> "Anchors":
        """For the model's vertices in its own space. Without them, or on a line, none ever fits."""
        if base is not None:
            corners = np.random.default_rng(0).integers(len(base), size=(8 * count, 4))
            for flat in (False, True):
                shapes = _shapes(base[corners], np.full(len(corners), flat))
                volumes = np.abs(np.linalg.det(shapes))
                best = np.resize(
                    np.argsort(-volumes)[
                        : min(count, np.count_nonzero(volumes > 0.1 * volumes.max()))
                    ],
                    count,
                )
                if volumes.max() > 1e-5 * diagonal(base) ** 3:
                    firsts = transformed(np.linalg.inv(to_local), base[corners[best, 0]])
                    return cls(
                        corners[best],
                        np.full(count, flat),
                        np.linalg.inv(shapes[best]) @ to_local,
                        firsts,
                    )
        none = np.zeros((count, 4, 4))
        return cls(np.zeros((count, 4), int), np.zeros(count, bool), none, np.zeros((count, 3)))

    def frame(self, base: Floats, then: Floats) -> Floats:
        """The map from the bind space to the model's own now."""
        if self.corners.max() >= len(base):
            return then
        shapes = _shapes(base[self.corners], self.flat)
        for frame in (then, np.median(shapes @ self.inverses, axis=0)):
            misses = lengths(transformed(frame, self.firsts) - shapes[:, :3, 3])
            if np.mean(misses <= SAME_PLACE * lengths(shapes[:, :3, 0])) >= 0.5 and frame[3, 3]:
                return frame
        return then


def _shapes(corners: Floats, flat: Bools) -> Floats:
    """(k, 4, 4) matrices that take the unit tetrahedron to these."""
    a, b, c = (corners[:, i] - corners[:, 0] for i in (1, 2, 3))
    normal = np.cross(a, b)
    c = np.where(flat[:, None], normal / np.sqrt(lengths(normal)[:, None] + 1e-300), c)
    shapes = np.tile(np.eye(4), (len(corners), 1, 1))
    shapes[:, :3] = np.stack([a, b, c, corners[:, 0]], axis=-1)
    return shapes

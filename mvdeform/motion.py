"""From a pose to what the matrix multiplies.

The best affine map from the rest cage to the pose is applied to the points directly, in float64,
and only what it leaves over goes through the matrix:

    deformed = x + (x - centre) @ linear + shift + matrix @ residual

So a float32 matrix still gives the rest pose and every affine pose exactly, at any origin.
"""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, area_vectors, as_floats, lengths, signed_volume
from .cage import Cage
from .coordinates import has_normal_control, methods_with_normal_control
from .errors import Error
from .inputs import checked_pose

_COLLAPSED = 1e-12  # of the rest area


class Motion(NamedTuple):
    """One or more frames of a cage's motion."""

    centre: Floats  # (3,)
    linear: Floats  # (frames, 3, 3)
    shift: Floats  # (frames, 3)
    residual: Floats  # (frames, controls, 3)
    single: bool  # given as one pose, not as frames

    def affine(self, points: Floats) -> Floats:
        """The affine part of the displacement, (frames, n, 3)."""
        return (points - self.centre) @ self.linear + self.shift[:, None]

    def frame(self, index: int) -> "Motion":
        one = slice(index, index + 1)
        return Motion(self.centre, self.linear[one], self.shift[one], self.residual[one], True)

    def shaped(self, frames: Floats) -> Floats:
        """Drop the axis of frames if one pose was given."""
        return frames[0] if self.single else frames


def motion_of(cage: Cage, method: str, posed: Any, normals: Any, normal_offsets: Any) -> Motion:
    """Check a pose and its normals, and split their motion."""
    vertices, _, _, saved_offsets = checked_pose(cage, posed)
    normal_offsets = saved_offsets if normal_offsets is None else normal_offsets
    _check_normal_options(method, normals, normal_offsets)
    frames = vertices.reshape(-1, *cage.vertices.shape)
    used, basis, inverse = cage._affine_fit
    moves = (frames - cage.vertices)[:, used]
    fit = inverse @ moves
    linear, shift = fit[:, :-1] / cage._size, fit[:, -1]
    residual = np.zeros_like(frames)
    residual[:, used] = moves - basis @ fit
    if has_normal_control(method):
        rest = posed_normals(cage, cage.vertices[None])
        turned = posed_normals(cage, frames, normals, normal_offsets)
        residual = np.concatenate([residual, turned - rest - rest @ linear], axis=1)
    return Motion(cage._centre, linear, shift, residual, vertices.ndim == 2)


def _check_normal_options(method: str, normals: Any, normal_offsets: Any) -> None:
    if (normals is not None or normal_offsets is not None) and not has_normal_control(method):
        raise Error(
            f"The method {method!r} has no normal control, so it takes no normals or normal "
            f"offsets. These have it: {', '.join(methods_with_normal_control())}."
        )


def posed_normals(cage: Cage, frames: Floats, normals: Any = None, offsets: Any = None) -> Floats:
    """Where each triangle's outward unit normal goes, (frames, triangles, 3)."""
    topology = cage._topology
    if normals is None or isinstance(normals, str):
        if normals not in (None, "scaled", "unit"):
            raise Error(f"normals must be 'scaled', 'unit' or an array, not {normals!r}.")
        result = triangle_normals(cage, topology.triangles(frames - cage._centre), normals)
    else:
        result = _vectors(normals, "normals", len(topology.corners), "triangle", frames)
    if offsets is None:
        return result
    offsets = _vectors(offsets, "normal offsets", len(topology.flipped), "face", frames)
    return result + offsets[:, topology.triangle_faces]


def triangle_normals(cage: Cage, triangles: Floats, normals: str | None) -> Floats:
    """The scaled or unit outward normals of (frames, t, 3, 3) posed triangles."""
    # A mirrored cage's faces wind inward.
    vectors = area_vectors(triangles) * np.where(signed_volume(triangles) < 0, -1, 1)[:, None, None]
    areas = lengths(vectors)
    growth = areas / lengths(area_vectors(cage._topology.triangles(cage.vertices - cage._centre)))
    size = growth > _COLLAPSED if normals == "unit" else growth ** (1 / (cage.dimension - 1))
    return vectors * (size / np.where(areas > 0, areas, 1))[..., None]


def _vectors(values: Any, what: str, count: int, item: str, frames: Floats) -> Floats:
    """One vector for each item, the same in all frames or not, as (frames, count, 3)."""
    vectors = as_floats(values, f"the {what}")
    shape = (len(frames), count, frames.shape[-1])
    if vectors.shape not in (shape, shape[1:]):
        raise Error(
            f"The {what} need one row for each {item} of the cage: the shape {shape[1:]}"
            f"{f' or {shape}' * (len(frames) > 1)}, not {vectors.shape}."
        )
    if len(bad := np.argwhere(~np.isfinite(vectors))):
        raise Error(f"Row {bad[0, -2]} of the {what} is not finite. Replace the NaN or infinity.")
    return np.broadcast_to(vectors, shape)

"""Binding a model to a cage once, and posing it many times."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..caging.doubts import model_doubts
from ..core import binding_file
from ..core.arrays import Floats, as_floats, as_points, frozen
from ..core.binding import bind_points, refuse_other_model
from ..core.cache import Cache
from ..core.coordinates import has_normal_control
from ..core.files import PathLike
from ..core.kernels.threads import Progress
from ..core.matrix import BoundModel
from ..errors import Error, byte_size, counted, warn
from .cage import Cage, public_cage
from .inputs import (
    CageLike,
    IndicesLike,
    MethodName,
    ModelLike,
    NormalsLike,
    PoseLike,
    as_cage,
    as_indices,
    as_motion,
    as_normals,
    as_pose,
    is_path,
    model_points,
    model_with_detail,
)


class Binding:
    """A model's coordinates in a cage. Make one with `bind` or `Binding.load`."""

    def __init__(self, core: BoundModel, cage: Cage | None = None) -> None:
        self.core = replace(core, points=frozen(core.points), matrix=frozen(core.matrix.view()))
        self._cage = cage or public_cage(core.cage)

    @property
    def cage(self) -> Cage:
        return self._cage

    @property
    def method(self) -> str:
        return self.core.method

    @property
    def points(self) -> Floats:
        """The model's points at rest, (n, 3), read-only."""
        return self.core.points

    @property
    def weights(self) -> Floats:
        """(points, cage vertices), read-only."""
        return self.core.matrix[: len(self.cage.vertices)].T

    @property
    def normal_weights(self) -> Floats | None:
        """(points, triangles), read-only, or None if the method has no normal control."""
        matrix = self.core.matrix
        return matrix[len(self.cage.vertices) :].T if has_normal_control(self.method) else None

    def deform(
        self, posed: PoseLike, normals: NormalsLike = None, normal_offsets: ArrayLike | None = None
    ) -> Floats:
        """The model's points for a pose: (v, 3) gives (n, 3), and (frames, v, 3) (frames, n, 3).

        With normal control, `normals` says where each triangle's outward unit normal goes:
        "scaled" (the default), "unit", or an array with a row for each triangle.
        `normal_offsets`, with a row for each face of the cage, is added to that, with any method.
        """
        motion = as_motion(self.core.cage, self.method, posed, normals, normal_offsets)
        return motion.shaped(self.core.deform(motion))

    def jacobians(
        self, posed: PoseLike, normals: NormalsLike = None, normal_offsets: ArrayLike | None = None
    ) -> Floats:
        """(n, 3, 3), where [i, a, b] is d(output a) / d(input b) at point i. Takes frames too."""
        motion = as_motion(self.core.cage, self.method, posed, normals, normal_offsets)
        return motion.shaped(self.core.jacobians(motion))

    def fit(
        self,
        indices: IndicesLike,
        targets: ArrayLike,
        pinned: IndicesLike = (),
        start: PoseLike | None = None,
        normals: NormalsLike = None,
        normal_offsets: ArrayLike | None = None,
    ) -> Floats:
        """The posed cage, (v, 3), that takes the model points `indices` to (k, 3) `targets`.

        It differs as little and as smoothly as it can from the pose `start`, by default the rest
        cage. The cage vertices in `pinned` stay where they are. Targets that cannot all be met are
        fitted by regularised least squares.
        """
        from ..posing.fitting import fit

        cage = self.core.cage
        indices = as_indices(indices, len(self.points), "model point")
        pinned = as_indices(pinned, len(cage.vertices), "pinned cage vertex")
        goals = np.atleast_2d(as_floats(targets, "the targets"))
        goals = as_points(goals if goals.size else self.points[:0], "the targets", cage.dimension)
        if len(goals) != len(indices):
            raise Error(
                f"There are {len(indices)} indices but {len(goals)} targets. Give one for each."
            )
        pose = as_pose(cage, cage.vertices if start is None else start, normal_offsets)
        if pose.vertices.ndim != 2:
            raise Error("A fit starts from one pose, not from frames.")
        return fit(self.core, indices, goals, pinned, pose, as_normals(normals))

    def save(self, path: PathLike) -> None:
        """Write a binding file, .mvd, that holds the cage and the rest points as well."""
        binding_file.save(path, self.core)

    @classmethod
    def load(
        cls, path: PathLike, model: ModelLike | None = None, verify: bool = False
    ) -> "Binding":
        """Map a binding file into memory.

        Given a `model`, refuse a binding made for another. With `verify`, read the whole matrix
        once to compare it with its checksum.
        """
        core = binding_file.load(path, verify)
        if model is not None:
            refuse_other_model(core, model_points(model, core.cage.dimension), path)
        return cls(core)

    def __reduce__(self) -> tuple[type["Binding"], tuple[BoundModel]]:
        return Binding, (self.core,)

    def __repr__(self) -> str:
        matrix = self.core.matrix
        return (
            f"<Binding of {counted(len(self.points), 'point')} to "
            f"{counted(len(self.cage.vertices), 'cage vertex', 'cage vertices')}: "
            f"{self.method}, {matrix.dtype}, {byte_size(matrix.nbytes)}>"
        )


def bind(
    model: ModelLike,
    cage: CageLike,
    method: MethodName = "mean-value",
    dtype: Literal["float32", "float64"] | type[float | np.floating] | np.dtype = "float32",
    cache: bool | PathLike | None = None,
    progress: Progress | None = None,
) -> Binding:
    """Compute the model's coordinates in the cage.

    `dtype` is that of the stored matrix, float32 or float64. `cache` is True for the default
    folder, or a folder. `progress(done, total)` is called with counts of points, in the caller's
    thread, and cancels the work by raising. A matrix too large for memory goes to a temporary file.
    """
    if dtype is None or dtype not in ("float32", "float64", np.float32, np.float64, float):
        raise Error(f"dtype must be 'float32' or 'float64', not {dtype!r}.")
    cage, store = as_cage(cage), Cache(None if cache is True else cache) if cache else None
    points, detail = model_with_detail(model, cage.dimension)
    if detail and np.dtype(dtype) == np.float32:
        detail.warn_of_float32_matrix(cage.core.size, 'Bind with dtype="float64".')
    for doubt in model_doubts(cage.core, points) if is_path(model) else ():
        warn(doubt)
    return Binding(bind_points(points, cage.core, method, dtype, store, progress), cage)

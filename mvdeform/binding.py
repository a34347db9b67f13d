"""Binding a model to a cage once, and posing it many times."""

import tempfile
from typing import Any

import numpy as np

from . import storage
from .arrays import Floats, frozen, lengths
from .cache import Cache, content_key
from .cage import Cage
from .coordinates import has_normal_control
from .errors import Error, byte_size, counted
from .evaluation import Evaluation, warn_of_outside
from .files import FileError, PathLike, explained
from .inputs import as_cage, model_points
from .kernels.threads import Progress
from .memory import available_memory
from .motion import motion_of
from .product import apply_matrix

_SAME_MODEL = 1e-6  # of the cage's size: the same model may have been through float32
_MEMORY_SHARE = 0.7


class Binding:
    """A model's coordinates in a cage. Make one with `bind` or `Binding.load`."""

    def __init__(self, contents: storage.Contents) -> None:
        self._contents = contents._replace(
            points=frozen(contents.points), matrix=frozen(contents.matrix.view())
        )

    @property
    def cage(self) -> Cage:
        return self._contents.cage

    @property
    def method(self) -> str:
        return self._contents.method

    @property
    def points(self) -> Floats:
        """The model's points at rest, (n, 3), read-only."""
        return self._contents.points

    @property
    def weights(self) -> Floats:
        """(points, cage vertices), read-only."""
        return self._contents.matrix[: len(self.cage.vertices)].T

    @property
    def normal_weights(self) -> Floats | None:
        """(points, triangles), read-only, or None if the method has no normal control."""
        matrix = self._contents.matrix
        return matrix[len(self.cage.vertices) :].T if has_normal_control(self.method) else None

    def deform(self, posed: Any, normals: Any = None, normal_offsets: Any = None) -> Floats:
        """The model's points for a pose: (v, 3) gives (n, 3), and (frames, v, 3) (frames, n, 3).

        With normal control, `normals` says where each triangle's outward unit normal goes:
        "scaled" (the default), "unit", or an array with a row for each triangle.
        `normal_offsets`, with a row for each face of the cage, is added to that.
        """
        motion = motion_of(self.cage, self.method, posed, normals, normal_offsets)
        return motion.shaped(apply_matrix(self._contents.matrix, self.points, motion))

    def jacobians(self, posed: Any, normals: Any = None, normal_offsets: Any = None) -> Floats:
        """(n, 3, 3), where [i, a, b] is d(output a) / d(input b) at point i. Takes frames too."""
        motion = motion_of(self.cage, self.method, posed, normals, normal_offsets)
        return motion.shaped(Evaluation(self.cage, self.method, self.points).jacobians(motion))

    def fit(
        self,
        indices: Any,
        targets: Any,
        pinned: Any = (),
        start: Any = None,
        normals: Any = None,
        normal_offsets: Any = None,
    ) -> Floats:
        """The posed cage, (v, 3), that takes the model points `indices` to (k, 3) `targets`.

        It differs as little and as smoothly as it can from the pose `start`, by default the rest
        cage. The cage vertices in `pinned` stay where they are. Targets that cannot all be met are
        fitted by regularised least squares.
        """
        from .fitting import fit

        return fit(self._contents, indices, targets, pinned, start, normals, normal_offsets)

    def save(self, path: PathLike) -> None:
        """Write a binding file, .mvd, that holds the cage and the rest points as well."""
        storage.save(path, self._contents)

    @classmethod
    def load(cls, path: PathLike, model: Any = None, verify: bool = False) -> "Binding":
        """Map a binding file into memory.

        Given a `model`, refuse a binding made for another. With `verify`, read the whole matrix
        once to compare it with its checksum.
        """
        binding = cls(storage.load(path, verify))
        if model is not None:
            binding._check_model(model_points(model, binding.cage.dimension), path)
        return binding

    def _check_model(self, points: Floats, path: PathLike) -> None:
        if len(points) != len(self.points):
            difference = f"it has {len(self.points)} points, and this model {len(points)}"
        elif len(
            moved := np.flatnonzero(lengths(points - self.points) > _SAME_MODEL * self.cage._size)
        ):
            difference = f"vertex {moved[0]} (counted from 0) is in a different place"
        else:
            return
        raise Error(f"{path} is the binding of another model: {difference}. Bind this model.")

    def __reduce__(self) -> tuple[Any, ...]:
        return Binding, (self._contents,)

    def __repr__(self) -> str:
        matrix = self._contents.matrix
        return (
            f"<Binding of {counted(len(self.points), 'point')} to "
            f"{counted(len(self.cage.vertices), 'cage vertex', 'cage vertices')}: "
            f"{self.method}, {matrix.dtype}, {byte_size(matrix.nbytes)}>"
        )


def bind(
    model: Any,
    cage: Any,
    method: str = "mean-value",
    dtype: Any = "float32",
    cache: bool | PathLike | None = None,
    progress: Progress | None = None,
) -> Binding:
    """Compute the model's coordinates in the cage.

    `dtype` is that of the stored matrix, float32 or float64. `cache` is True for the default
    folder, or a folder. `progress(done, total)` is called with counts of points, in the caller's
    thread, and cancels the work by raising. A matrix too large for memory goes to a temporary file.
    """
    shapes, evaluation = _plan(model, cage, method, dtype)
    store = Cache(None if cache is True else cache) if cache else None
    key = content_key(shapes.points, shapes.cage, method, dtype) if store else ""
    if store and (found := store.get(key)):
        contents = found._replace(cage=shapes.cage)
        if progress:
            progress(len(shapes.points), len(shapes.points))
    else:
        matrix = _allocate(shapes.matrix)
        contents = shapes._replace(outside=evaluation.fill(matrix, progress), matrix=matrix)
        if store:
            store.put(key, contents)
    warn_of_outside(contents.outside)
    return Binding(contents)


def bind_to_file(
    model: Any, cage: Any, path: PathLike, method: str, dtype: Any, progress: Progress | None
) -> Binding:
    """`bind` and `save` in one, without holding the matrix in memory."""
    shapes, evaluation = _plan(model, cage, method, dtype)
    with storage.creating(path, shapes) as contents:
        contents.outside[:] = evaluation.fill(contents.matrix, progress)
    warn_of_outside(contents.outside)
    return Binding.load(path)


def fits_in_memory(size: int) -> bool:
    return size < 2**24 or size < _MEMORY_SHARE * available_memory()


def _plan(model: Any, cage: Any, method: str, dtype: Any) -> tuple[storage.Contents, Evaluation]:
    """Checked inputs, and contents whose results have their shape but take no memory."""
    if dtype is None or dtype not in ("float32", "float64", np.float32, np.float64, float):
        raise Error(f"dtype must be 'float32' or 'float64', not {dtype!r}.")
    cage = as_cage(cage)
    points = np.array(model_points(model, cage.dimension), order="C")
    evaluation = Evaluation(cage, method, points, exact=np.dtype(dtype) == np.float64)
    matrix = np.broadcast_to(np.zeros((), dtype), (evaluation.control_count, len(points)))
    outside = np.broadcast_to(np.False_, len(points))
    return storage.Contents(cage, method, points, outside, matrix), evaluation


def _allocate(like: Floats) -> Floats:
    if fits_in_memory(like.nbytes):
        return np.empty(like.shape, like.dtype)
    folder = Cache().folder  # the system's temporary folder is often in memory itself
    try:
        with explained("write", f"a temporary file in {folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as file:
                return np.asarray(storage.mapped_array(file, folder, 0, like.shape, like.dtype))
    except FileError as error:
        raise Error(
            f"The matrix needs {byte_size(like.nbytes)}, which is too much for the free memory. "
            f"{error} Or use mv.deform, which holds no matrix."
        ) from None

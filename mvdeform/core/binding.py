"""Binding points to a cage: in memory, from the cache, or straight into a file."""

import tempfile
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ..errors import Error, byte_size
from . import binding_file
from .arrays import Floats, lengths
from .cache import Cache, content_key
from .cage import RestCage
from .files import FileError, PathLike, explained
from .kernels.threads import Progress
from .matrix import BoundModel
from .memory import fits_in_memory
from .weights import Weights, warn_of_outside

_SAME_MODEL = 1e-6  # of the cage's size: the same model may have been through float32


def bind_points(
    points: Floats,
    cage: RestCage,
    method: str,
    dtype: DTypeLike = "float32",
    cache: Cache | None = None,
    progress: Progress | None = None,
) -> BoundModel:
    """A matrix too large for memory goes to a temporary file."""
    shapes, weights = _prepare(points, cage, method, dtype)
    key = content_key(shapes.points, cage, method, dtype) if cache else ""
    if cache and (found := cache.get(key)):
        bound = replace(found, cage=cage)
        if progress:
            progress(len(points), len(points))
    else:
        matrix = _allocate(shapes.matrix)
        bound = replace(shapes, outside=weights.fill(matrix, progress), matrix=matrix)
        if cache:
            cache.put(key, bound)
    warn_of_outside(bound.outside)
    return bound


def bind_to_file(
    points: Floats,
    cage: RestCage,
    path: PathLike,
    method: str,
    dtype: DTypeLike = "float32",
    progress: Progress | None = None,
) -> None:
    """Without holding the matrix in memory."""
    shapes, weights = _prepare(points, cage, method, dtype)
    with binding_file.creating(path, shapes) as bound:
        bound.outside[:] = weights.fill(bound.matrix, progress)
    warn_of_outside(bound.outside)


def refuse_other_model(bound: BoundModel, points: Floats, path: PathLike) -> None:
    if len(points) != len(bound.points):
        difference = f"it has {len(bound.points)} points, and this model {len(points)}"
    elif (moved := lengths(points - bound.points) > _SAME_MODEL * bound.cage.size).any():
        difference = f"vertex {moved.argmax()} (counted from 0) is in a different place"
    else:
        return
    raise Error(f"{path} is the binding of another model: {difference}. Bind this model.")


def _prepare(
    points: Floats, cage: RestCage, method: str, dtype: DTypeLike
) -> tuple[BoundModel, Weights]:
    """A binding whose results have their shape but take no memory, and what fills them."""
    points = np.array(points, order="C")
    weights = Weights(cage, method, points, exact=np.dtype(dtype) == np.float64)
    matrix = np.broadcast_to(np.zeros((), dtype), (weights.control_count, len(points)))
    outside = np.broadcast_to(np.False_, len(points))
    return BoundModel(cage, method, points, outside, matrix), weights


def _allocate(like: Floats) -> Floats:
    if fits_in_memory(like.nbytes):
        return np.empty(like.shape, like.dtype)
    folder = Cache().folder  # the system's temporary folder is often in memory itself
    try:
        with explained("write", f"a temporary file in {folder}"):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as file:
                return np.asarray(
                    binding_file.mapped_array(file, folder, 0, like.shape, like.dtype)
                )
    except FileError as error:
        raise Error(
            f"The matrix needs {byte_size(like.nbytes)}, which is too much for the free memory. "
            f"{error} Or use mv.deform, which holds no matrix."
        ) from None

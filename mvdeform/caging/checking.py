"""Saying whether a set-up will work, without raising."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import Floats, area_vectors, as_points, lengths, signed_volume
from ..cage import Cage, checked_polygons
from ..coordinates import find_method
from ..deformation import folds
from ..errors import Error, counted
from ..evaluation import Evaluation
from ..inputs import as_cage, checked_pose, is_path, is_pyvista, mesh_of
from ..motion import Motion, motion_of
from ..polygons import Polygons
from ..topology import close, components
from .collisions import distances, self_crossings
from .report import CageReport, ModelReport, PoseReport, Report

_WILD_WEIGHT = -0.5


def check(model: Any, cage: Any, posed: Any = None, method: str | None = None) -> Report:
    """Report on a model, its cage and perhaps a pose.

    `cage` may also be a pair (vertices, faces) that `Cage` would refuse. The method is by default
    the one that the pose's file names, or mean value.
    """
    find_method(method or "mean-value")
    vertices = getattr(cage, "vertices", cage)
    if getattr(vertices, "shape", ())[1:] == (2,):
        raise Error("Only cages in space can be checked, not planar ones.")
    report, valid_cage, points, pose = Report(), None, None, None
    with _noted(report):
        valid_cage = _check_cage(report, cage)
    with _noted(report):
        if is_path(model):
            from .. import formats

            model = formats.read(model)
            vertices, polygons = model.points, model.polygons
            model = getattr(model, "data_set", None)
        else:
            vertices, polygons = mesh_of(model)
        points = as_points(vertices, "the model")
    if valid_cage and posed is not None:
        with _noted(report):
            pose = checked_pose(valid_cage, posed)
    if valid_cage and points is not None:
        method = method or (pose and pose.method) or "mean-value"
        with _noted(report):
            evaluation = Evaluation(valid_cage, method, points)
            _check_model(report, valid_cage, evaluation, points)
            if pose and len(points) and pose.vertices.size:
                motion = motion_of(valid_cage, method, pose.vertices, None, pose.normal_offsets)
                frames = pose.vertices.reshape(-1, *valid_cage.vertices.shape)
                _check_pose(report, valid_cage, frames, evaluation, motion, points, polygons, model)
    return report


@contextmanager
def _noted(report: Report) -> Iterator[None]:
    try:
        yield
    except Error as error:
        report.errors.append(str(error))


def _check_cage(report: Report, given: Any) -> Cage:
    pair = isinstance(given, tuple) and len(given) == 2
    vertices, faces = given if pair else mesh_of(given)
    vertices = as_points(vertices, "the cage")
    polygons = checked_polygons([] if faces is None else faces, len(vertices))
    closure = close(vertices, polygons)
    welded = np.count_nonzero(closure.merged != np.arange(len(vertices)))
    report.cage = found = CageReport(
        len(vertices),
        len(polygons),
        open_edges=closure.open_edges.tolist(),
        non_manifold_edges=closure.crowded_edges.tolist(),
        holes=len(np.unique(components(len(vertices), closure.open_edges)[closure.open_edges])),
        welded_vertices=int(welded),
        unused_vertices=len(vertices) - len(np.unique(polygons.indices)),
    )
    cage = Cage(vertices, polygons) if pair else as_cage(given)
    found.reoriented_faces = int(cage._topology.flipped.sum())
    found.ignored_faces = len(polygons) - len(np.unique(cage._topology.triangle_faces))
    found.self_intersections = self_crossings(cage).tolist()
    if found.self_intersections:
        a, b = np.add(found.self_intersections[0], cage._first_index)
        report.warnings.append(
            f"The cage intersects itself, first at faces {a} and {b} (counted from "
            f"{cage._first_index}). Points near there may move wildly: move those faces apart."
        )
    return cage


def _check_model(report: Report, cage: Cage, evaluation: Evaluation, points: Floats) -> None:
    lowest = [0.0]
    outside = np.flatnonzero(
        evaluation.scan(lambda block, tile: lowest.append(tile[: len(cage.vertices)].min()))
    )
    gaps = distances(points[outside] - cage._centre, cage.triangles - cage._centre)
    size = 4 * evaluation.control_count * len(points)
    report.model = ModelReport(
        len(points), size, float(min(lowest)), outside.tolist(), gaps.tolist()
    )
    if len(outside):
        report.warnings.append(
            f"The cage misses {counted(len(outside), 'point')}, the farthest being vertex "
            f"{outside[gaps.argmax()]} (counted from 0) at {gaps.max() / cage._size:.1%} of the "
            "cage's size. They follow by extrapolation. Enlarge the cage, or let mvdeform make one."
        )
    if min(lowest) < _WILD_WEIGHT:
        report.warnings.append(
            "Some points move strongly against a cage vertex. Give the cage more room around them."
        )


def _check_pose(
    report: Report,
    cage: Cage,
    frames: Floats,
    evaluation: Evaluation,
    motion: Motion,
    points: Floats,
    polygons: Polygons | None,
    model: Any,
) -> None:
    """With several frames, the worst of each figure."""
    folded, inverted = np.zeros(len(points), dtype=bool), set()
    stretches, cage_ratios, model_ratios = [], [], []
    volume = _enclosed_volume(points, polygons)
    for frame, vertices in enumerate(frames):
        jacobians, moved = (
            evaluation.jacobians(motion.frame(frame))[0],
            evaluation.deform(motion.frame(frame))[0][0],
        )
        folded |= folds(jacobians)
        singular = np.linalg.svd(np.nan_to_num(jacobians), compute_uv=False)
        stretches += [singular.min(), singular.max()]
        cage_ratios.append(
            signed_volume(cage._topology.triangles(vertices)) / signed_volume(cage.triangles)
        )
        if volume and polygons:
            model_ratios.append(signed_volume(moved[polygons.fan_triangles()]) / volume)
        if is_pyvista(model):
            from ..formats.cells import inverted_cells

            inverted.update(inverted_cells(model, moved).tolist())

    def farthest(ratios: list[Any]) -> float:
        return float(max(ratios, key=lambda ratio: abs(ratio - 1)))

    report.pose = PoseReport(
        np.flatnonzero(folded).tolist(),
        float(min(stretches)),
        float(max(stretches)),
        farthest(cage_ratios),
        farthest(model_ratios) if model_ratios else None,
        sorted(inverted),
    )
    if folded.any() or inverted:
        report.warnings.append(
            "The pose turns parts of the model inside out. Use a gentler pose or a finer cage."
        )


def _enclosed_volume(points: Floats, polygons: Polygons | None) -> float:
    """0 for an open surface. Only a closed one's area vectors cancel however it is warped."""
    if not polygons or not np.ptp(points):
        return 0.0
    triangles = polygons.fan_triangles()
    scaled = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    vectors = area_vectors((scaled + np.sin(3 * scaled[:, [1, 2, 0]] + 1))[triangles])
    closed = len(triangles) and lengths(vectors.sum(axis=0)) < 1e-6 * lengths(vectors).sum()
    return float(signed_volume(points[triangles])) if closed else 0.0

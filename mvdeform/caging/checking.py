"""Filling in the report on a cage, a model in it, and a pose."""

from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import Floats, Ints, area_vectors, lengths, signed_volume
from ..core.cage import RestCage, checked_polygons
from ..core.jacobians import folds
from ..core.polygons import Faces, Polygons
from ..core.pose import Motion
from ..core.topology import close, components
from ..core.weights import Weights
from ..errors import counted
from .collisions import distances, self_crossings
from .report import CageReport, ModelReport, PoseReport, Report

_WILD_WEIGHT = -0.5


def check_cage(
    report: Report, vertices: Floats, faces: Polygons | Faces, first_index: int
) -> RestCage:
    """Raises if they make no cage, after noting what is wrong."""
    polygons = checked_polygons(faces, len(vertices), first_index)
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
    cage = RestCage(vertices, polygons, first_index, closure)
    found.reoriented_faces = int(cage.topology.flipped.sum())
    found.ignored_faces = len(polygons) - len(np.unique(cage.topology.triangle_faces))
    found.self_intersections = self_crossings(cage).tolist()
    if found.self_intersections:
        a, b = np.add(found.self_intersections[0], cage.first_index)
        report.warnings.append(
            f"The cage intersects itself, first at faces {a} and {b} (counted from "
            f"{cage.first_index}). Points near there may move wildly: move those faces apart."
        )
    return cage


def check_model(report: Report, cage: RestCage, weights: Weights, points: Floats) -> None:
    lowest = [0.0]
    outside = np.flatnonzero(
        weights.scan(lambda block, tile: lowest.append(tile[: len(cage.vertices)].min()))
    )
    gaps = distances(points[outside] - cage.centre, cage.triangles - cage.centre)
    size = 4 * weights.control_count * len(points)
    report.model = ModelReport(
        len(points), size, float(min(lowest)), outside.tolist(), gaps.tolist()
    )
    if len(outside):
        report.warnings.append(
            f"The cage misses {counted(len(outside), 'point')}, the farthest being vertex "
            f"{outside[gaps.argmax()]} (counted from 0) at {gaps.max() / cage.size:.1%} of the "
            "cage's size. They follow by extrapolation. Enlarge the cage, or let mvdeform make one."
        )
    if min(lowest) < _WILD_WEIGHT:
        report.warnings.append(
            "Some points move strongly against a cage vertex. Give the cage more room around them."
        )


def check_pose(
    report: Report,
    cage: RestCage,
    frames: Floats,
    weights: Weights,
    motion: Motion,
    points: Floats,
    polygons: Polygons | None,
    inverted_cells: Callable[[Floats], Ints] | None,
) -> None:
    """With several frames, the worst of each figure."""
    folded, inverted = np.zeros(len(points), dtype=bool), set()
    stretches, cage_ratios, model_ratios = [], [], []
    volume = _enclosed_volume(points, polygons)
    for frame, vertices in enumerate(frames):
        jacobians, moved = (
            weights.jacobians(motion.frame(frame))[0],
            weights.deform(motion.frame(frame))[0][0],
        )
        folded |= folds(jacobians)
        singular = np.linalg.svd(np.nan_to_num(jacobians), compute_uv=False)
        stretches += [singular.min(), singular.max()]
        cage_ratios.append(
            signed_volume(cage.topology.triangles(vertices)) / signed_volume(cage.triangles)
        )
        if volume and polygons:
            model_ratios.append(signed_volume(moved[polygons.fan_triangles()]) / volume)
        if inverted_cells:
            inverted.update(inverted_cells(moved).tolist())

    def farthest(ratios: Sequence[Floats]) -> float:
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
    points = np.nan_to_num(points)
    if not polygons or not np.ptp(points):
        return 0.0
    triangles = polygons.fan_triangles()
    scaled = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    vectors = area_vectors((scaled + np.sin(3 * scaled[:, [1, 2, 0]] + 1))[triangles])
    closed = len(triangles) and lengths(vectors.sum(axis=0)) < 1e-6 * lengths(vectors).sum()
    return float(signed_volume(points[triangles])) if closed else 0.0

"""Making a cage with Blender's Remesh and Decimate, verified by the library."""

import bpy
import numpy as np

from . import meshes
from .library.caging.collisions import cutting_triangles, holds, outside_points
from .library.caging.lattice import lattice_surface
from .library.caging.voxels import enclosed, surface_samples
from .library.core.arrays import Floats, Ints, area_vectors, diagonal, lengths, sum_by, unit
from .library.core.cage import RestCage
from .library.errors import Error

_STEP = 1 / 90  # of the model's size


def wrap(points: Floats, triangles: Ints, budget: int) -> RestCage | None:
    """Grow the model's voxels until their simplified surface holds it."""
    centre, size = (points.min(axis=0) + points.max(axis=0)) / 2, diagonal(points)
    points = (points - centre) / size
    origin = points.min(axis=0) - 14 * _STEP
    solid = np.zeros((np.ptp(points, axis=0) / _STEP).astype(int) + 29, dtype=bool)
    solid[
        tuple(((surface_samples(points, triangles, _STEP / 2) - origin) / _STEP).astype(int).T)
    ] = True
    planes = [
        start + _STEP * np.arange(count + 1)
        for start, count in zip(origin, solid.shape, strict=True)
    ]
    for growth in (2, 1, 2, 3, 4):
        for _ in range(growth):
            solid = np.any(
                [solid, *(np.roll(solid, way, axis) for axis in range(3) for way in (1, -1))],
                axis=0,
            )
        nodes, quads = lattice_surface(planes, solid | enclosed(solid))
        vertices, faces = _simplified(nodes, quads, budget)
        if len(faces) <= budget and (cage := _pushed_out(vertices, faces, points, triangles)):
            return RestCage(centre + size * cage.vertices, cage.polygons)
    return None


def _simplified(vertices: Floats, quads: Ints, budget: int) -> tuple[Floats, Ints]:
    mesh = bpy.data.meshes.new("voxels")
    obj = bpy.data.objects.new("voxels", mesh)
    try:
        mesh.from_pydata(vertices.tolist(), [], quads.tolist())
        bpy.context.scene.collection.objects.link(obj)
        obj.modifiers.new("", "REMESH").voxel_size = 1.3 * _STEP
        obj.modifiers.new("", "SMOOTH").iterations = 4
        obj.modifiers.new("", "TRIANGULATE")
        ratio = budget / max(len(meshes.evaluated(obj).polygons), 1)
        obj.modifiers.new("", "DECIMATE").ratio = min(ratio, 1)
        result = meshes.evaluated(obj)
        return meshes.positions(result.vertices), meshes.triangles(result)
    finally:
        bpy.data.batch_remove([obj, mesh])


def _pushed_out(vertices: Floats, faces: Ints, points: Floats, triangles: Ints) -> RestCage | None:
    """Decimating cuts corners, so move the cage out a little wherever it meets the model."""
    for _ in range(12):
        try:
            cage = RestCage(vertices, faces)
        except Error:
            return None
        corners = cage.topology.corners
        near = [
            lengths(vertices - point).argsort()[:3]
            for point in points[outside_points(cage, points)][:100]
        ]
        offending = np.unique(
            np.r_[corners[cutting_triangles(cage, points, triangles)].ravel(), np.ravel(near)]
        ).astype(int)
        if not len(offending):
            return RestCage(vertices, corners) if holds(cage, points, triangles) else None
        normals = unit(
            sum_by(
                corners.ravel(), np.repeat(area_vectors(cage.triangles), 3, axis=0), len(vertices)
            )
        )
        vertices[offending] += _STEP * normals[offending]
    return None

"""Models, cages and poses on which to judge a deformation. MVDEFORM_CORPUS adds the real ones."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import trimesh
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

import mvdeform as mv
from mvdeform import formats
from mvdeform.caging.lattice import lattice_surface
from mvdeform.core.arrays import Bools, Floats

CORPUS = Path(os.environ.get("MVDEFORM_CORPUS", "no corpus"))


class Scene(NamedTuple):
    name: str
    model: trimesh.Trimesh
    cage: mv.Cage
    posed: Floats
    still: Bools | None = None  # the model's points that ought not to move


def legs() -> Scene:
    """Two legs of width 1, a fifth apart. The lower half of one is lifted by 1."""
    solid = np.ones((3, 4, 1), dtype=bool)
    solid[1, :3] = False
    axes = [np.array([0, 1, 1.2, 2.2]), np.arange(5.0), np.arange(2.0)]
    cage = mv.Cage(*lattice_surface(axes, solid))
    ball = trimesh.creation.icosphere(4)
    leg = ball.vertices / np.linalg.norm(ball.vertices, 6, axis=1)[:, None] * [0.42, 1.8, 0.42]
    model = trimesh.Trimesh(
        np.concatenate([np.add(leg, (x, 1.9, 0.5)) for x in (0.5, 1.7)]),
        np.r_[ball.faces, ball.faces + len(leg)],
    )
    lifted = (cage.vertices[:, 0] < 1.1) & (cage.vertices[:, 1] < 2.5)
    still = (model.vertices[:, 0] > 1.1) & (model.vertices[:, 1] < 2)
    return Scene("Two legs", model, cage, cage.vertices + np.outer(lifted, [0, 0, 1]), still)


def figure() -> trimesh.Trimesh:
    """The skin of MakeHuman's base mesh, which is its first 13,380 vertices."""
    mesh = formats.read(CORPUS / "bodies/makehuman_base.obj")
    triangles = mesh.polygons.fan_triangles()
    skin = triangles[(triangles < 13380).all(axis=1)]
    return trimesh.Trimesh(mesh.points[:13380], skin, process=False)


def turned(
    points: Floats, joint: ArrayLike, limb: ArrayLike, degrees: ArrayLike, part: Bools | bool = True
) -> Floats:
    """Turn what lies beyond a joint. The turn builds up along the vector `limb`."""
    joint, limb, degrees = (np.asarray(each, float) for each in (joint, limb, degrees))
    arms = points - joint
    share = np.clip(0.5 + arms @ limb / np.dot(limb, limb), 0, 1) * part
    return Rotation.from_rotvec(share[:, None] * degrees, degrees=True).apply(arms) + joint


def scenes() -> Iterator[Scene]:
    yield legs()
    if not CORPUS.is_dir():
        return
    arm = CORPUS / "cages/arm"
    mesh, posed = formats.read(arm / "model.obj"), formats.read(arm / "posed.obj").points
    model = trimesh.Trimesh(mesh.points, mesh.polygons.fan_triangles(), process=False)
    yield Scene("Corda's arm", model, mv.Cage.load(arm / "cage.obj"), posed)

    cage = mv.make_cage(model := figure(), faces=400)
    rest, (x, y, _), points = cage.vertices, cage.vertices.T, model.vertices
    knee = turned(rest, (1.5, -3.7, 0.3), (0, -2, 0), (70, 0, 0), x > 0)
    yield Scene("A knee", model, cage, knee, (points[:, 0] < 0) & (points[:, 1] < -3))
    elbow = turned(rest, (3.1, 3.5, 0.1), (1.2, -1, 0.5), (0, -30, 60), (x > 2.2) & (y > 0))
    yield Scene("An elbow", model, cage, elbow)
    yield Scene("A neck", model, cage, turned(rest, (0, 6.2, 0.2), (0, 1.2, 0), (0, 50, 15)))

    mesh = formats.read(CORPUS / "bodies/hand.glb")
    model = trimesh.Trimesh(mesh.points, mesh.polygons.fan_triangles()).subdivide_loop(1)
    cage = mv.make_cage(model, faces=400)
    fingers = turned(
        cage.vertices, (0.03, -0.055, 0), (0, -0.04, 0), (0, 0, -60), cage.vertices[:, 2] > -0.045
    )
    yield Scene("Fingers", model, cage, fingers)

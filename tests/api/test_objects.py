"""Trimesh and PyVista objects in and out."""

import numpy as np
import pytest
import pyvista as pv
import trimesh

import mvdeform as mv

from shapes import AFFINE, CUBE, QUADS, TRIANGLES, assert_close, bent, cube, scatter

POINTS = scatter(10, 0.9)


def carried(normals):
    result = normals @ np.linalg.inv(AFFINE)
    return result / np.linalg.norm(result, axis=1, keepdims=True)


def test_cages_and_poses_of_every_kind(tmp_path, backend):
    def kinds(vertices, name):
        mv.Cage(vertices, TRIANGLES).save(tmp_path / name)
        surface = pv.PolyData.from_regular_faces(vertices, TRIANGLES)
        return [
            tmp_path / name,
            trimesh.Trimesh(vertices, TRIANGLES, process=False),
            surface,
            surface.cast_to_unstructured_grid(),
        ]

    expected = mv.deform(POINTS, cube(TRIANGLES), bent(CUBE))
    poses = kinds(bent(CUBE), "pose.ply")
    for cage in kinds(CUBE, "cage.off"):
        assert_close(mv.deform(POINTS, cage, poses), [expected] * 4, 1e-14)
    assert_close(
        mv.deform(POINTS, pv.PolyData.from_regular_faces(CUBE, QUADS), bent(CUBE)),
        mv.deform(POINTS, cube(), bent(CUBE)),
        0,
    )


def test_a_trimesh_comes_back_as_one():
    mesh = trimesh.creation.icosphere(1, 0.5)
    mesh.visual.vertex_colors = colours = np.random.default_rng(0).integers(0, 255, (42, 4))
    mesh.vertex_normals = normals = np.tile([0.0, 0.6, 0.8], (42, 1))
    mesh.vertex_attributes["heat"] = np.arange(42)
    before = mesh.vertices.copy()
    moved = mv.deform(mesh, cube(), CUBE @ AFFINE.T)
    assert_close(moved.vertices, before @ AFFINE.T, 1e-14)
    assert_close(moved.vertex_normals, carried(normals), 1e-14)
    assert np.array_equal(moved.visual.vertex_colors, colours)
    assert np.array_equal(moved.vertex_attributes["heat"], np.arange(42))
    assert np.array_equal(mesh.vertices, before)


def test_a_pyvista_surface_comes_back_as_one():
    mesh = pv.Sphere().compute_normals()
    before = mesh.copy()
    moved = mv.deform(mesh, cube(), CUBE @ AFFINE.T)
    assert_close(moved.points, before.points @ AFFINE.T, 1e-6)
    assert_close(moved.point_data["Normals"], carried(before.point_data["Normals"]), 1e-6)
    assert_close(moved.cell_data["Normals"], carried(before.cell_data["Normals"]), 1e-6)
    assert mesh == before


@pytest.mark.parametrize(
    "cells",
    [lambda grid: grid, lambda grid: grid.cast_to_structured_grid(), pv.ImageData.to_tetrahedra],
)
def test_volumes_warn_of_inverted_cells(cells):
    grid = cells(pv.ImageData(dimensions=(3, 3, 3), spacing=(0.9,) * 3, origin=(-0.9,) * 3))
    grid.cell_data["id"] = np.arange(grid.n_cells)
    moved = mv.deform(grid, cube(), bent(CUBE))
    assert_close(moved.points, mv.deform(np.array(grid.points), cube(), bent(CUBE)), 1e-6)
    assert np.array_equal(moved.cell_data["id"], grid.cell_data["id"])
    with pytest.warns(
        mv.CageWarning, match=f"turns {grid.n_cells} of {grid.n_cells} cells inside out"
    ):
        mv.deform(grid, cube(), CUBE * [-1, 1, 1])


@pytest.mark.parametrize(
    ("cage", "message"),
    [(CUBE, "needs faces"), (trimesh.Scene(), "several meshes"), ("a.blend", "extension")],
)
def test_what_is_no_cage(cage, message):
    with pytest.raises(mv.Error, match=message):
        mv.bind(POINTS, cage)

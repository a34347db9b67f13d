"""Falloffs, masks and regions, from file to file."""

import numpy as np
import pytest
import pyvista as pv
import trimesh

import mvdeform as mv
from mvdeform import batch, formats
from mvdeform.errors import collecting_warnings

from common import cli, run_job, saved
from shapes import CUBE, QUADS, assert_close, bent, obj_text

BALL = trimesh.creation.icosphere(3, radius=3)
CAGE = mv.Cage(CUBE + np.array([3, 0, 0]), QUADS)
POSED = bent(CUBE) + np.array([3.2, 0, 0])


@pytest.fixture
def files(tmp_path):
    CAGE.save(tmp_path / "cage.obj")
    saved(tmp_path, "pose.obj", obj_text(POSED, QUADS))
    return {"cage": tmp_path / "cage.obj", "poses": tmp_path / "pose.obj"}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.obj", {"include_normals": True}),
        ("a.ply", {"encoding": "ascii", "vertex_normal": True}),
        ("a.stl", {"file_type": "stl_ascii"}),
        ("a.off", {}),
    ],
)
def test_points_out_of_reach_keep_their_lines(tmp_path, files, name, options):
    BALL.export(model := tmp_path / name, **options)
    assert run_job(model=model, output=tmp_path / "out" / name, falloff=0.5, **files) == []
    rest, moved = (formats.read(path).points for path in (model, tmp_path / "out" / name))
    assert_close(moved, mv.deform(rest, CAGE, POSED, falloff=0.5), 1e-6)
    old, new = (path.read_text().splitlines() for path in (model, tmp_path / "out" / name))
    changed = sum(a != b for a, b in zip(old, new, strict=True))
    assert 0 < changed <= 2 * (moved != rest).any(axis=1).sum() < len(rest) / 3


def test_masks_from_tables_arrays_and_groups(tmp_path, files):
    points = CUBE / 2 + [3, 0, 0]
    text = obj_text(points) + "g lid\nf 1 2 4 3\ng rest\nf 5 7 8 6\n"
    model, mask = saved(tmp_path, "a.obj", text), np.repeat([1.0, 0.0], 4)
    np.save(tmp_path / "mask.npy", mask > 0)
    saved(tmp_path, "mask.csv", "weight\r\n" + "1,0\r\n" * 4 + "0,0\r\n" * 4)
    expected = mv.deform(points, CAGE, POSED, mask=mask)
    for given in ("lid", tmp_path / "mask.npy", tmp_path / "mask.csv"):
        run_job(model=model, output=tmp_path / "out.obj", mask=given, **files)
        assert_close(formats.read(tmp_path / "out.obj").points, expected, 1e-6)
    cloud = pv.PolyData(points)
    cloud["w"] = mask
    assert_close(mv.deform(cloud, CAGE, POSED, mask="w").points, expected, 1e-14)
    with pytest.raises(mv.Error, match="The model has: lid, rest"):
        mv.bind(model, CAGE, mask="lids")


def test_commands_binding_files_and_batches_agree(tmp_path, files):
    BALL.export(tmp_path / "a.obj")
    cli("bind", "a.obj", "--cage", "cage.obj", "--falloff", 0.5, "-o", "a.mvd", cwd=tmp_path)
    cli("deform", "a.obj", "--binding", "a.mvd", "--pose", "pose.obj", "-o", "b.obj", cwd=tmp_path)
    job = '[[job]]\nmodel="a.obj"\ncage="cage.obj"\nposes="pose.obj"\noutput="c.obj"\nfalloff={}'
    for falloff in (2, 0.5):
        (result,) = batch.run(saved(tmp_path, "jobs.toml", job.format(falloff)))
        assert len(result.written) == 1
    expected = mv.deform(tmp_path / "a.obj", CAGE, POSED, falloff=0.5)
    for name in ("b.obj", "c.obj"):
        assert_close(formats.read(tmp_path / name).points, expected, 1e-6)


def test_a_tolerance_from_the_command_line(tmp_path, files):
    np.save(tmp_path / "a.npy", points := BALL.vertices / 4 + [3, 0, 0])
    cli("bind", "a.npy", "--cage", "cage.obj", "--tolerance", 0.01, "-o", "a.mvd", cwd=tmp_path)
    job = {"model": tmp_path / "a.npy", "binding": tmp_path / "a.mvd", "poses": files["poses"]}
    run_job(**job, output=tmp_path / "b.npy")
    assert 1e-6 < np.abs(np.load(tmp_path / "b.npy") - mv.deform(points, CAGE, POSED)).max() < 0.003
    with pytest.raises(mv.Error, match="tolerance 0.01, not 0.1"):
        run_job(**job, output=tmp_path / "b.npy", tolerance=0.1)


def test_a_cage_for_a_region_holds_that_part_alone():
    part = BALL.vertices[:, 0] > 2
    regions = [[2, -3, -3], [3, 3, 3]], part, np.flatnonzero(part)
    boxes = [mv.make_cage(BALL, box=1, region=region).vertices for region in regions]
    assert_close(boxes, [boxes[0]] * 3, 0)
    with collecting_warnings():
        report = mv.check(BALL, mv.make_cage(BALL, faces=40, region=part))
    assert not part[report.model.outside_points].any()
    assert len(report.model.outside_points) > 0.7 * len(part)
    with pytest.raises(mv.Error, match="region holds 0 points"):
        mv.make_cage(BALL, region=[[9, 9, 9], [10, 10, 10]])


def test_a_planar_cage_from_a_table(tmp_path):
    square = saved(tmp_path, "a.csv", "Wing 2 of 3\nname,Y,X\na,0,0\nb,0,2\nc,1,2\nd,1,0\n")
    assert mv.Cage.load(square).vertices.tolist() == [[0, 0], [2, 0], [2, 1], [0, 1]]
    with pytest.raises(mv.Error, match="line 2"):
        mv.Cage.load(saved(tmp_path, "b.csv", "x,y\nn/a,0\n2,0\n2,1\n0,1\n"))


def test_polyhedra_are_judged():
    faces = [6, *np.c_[np.full(6, 4), QUADS].ravel()]
    grid = pv.UnstructuredGrid([len(faces), *faces], [pv.CellType.POLYHEDRON], CUBE / 2)
    cage = mv.Cage(CUBE, QUADS)
    assert mv.check(grid, cage, 2 * CUBE).pose.most_cell_ratio == pytest.approx(8)
    assert mv.check(grid, cage, CUBE * [1, 1, -1]).pose.inverted_cells == [0]


@pytest.mark.parametrize("planar", [True, False])
def test_an_aerofoil_is_cambered_and_pitched(corpus, tmp_path, planar):
    along = np.linspace(-0.1, 1.1, 7)
    outline = np.r_[np.c_[along, 0 * along - 0.2], np.c_[along[::-1], 0 * along + 0.2]]
    cage = (
        mv.Cage(outline)
        if planar
        else mv.make_cage(
            np.r_[np.c_[outline, np.full(14, 0.2)], [[0, 0, -0.2]]], margin=0, box=(6, 1, 1)
        )
    )
    posed, (cos, sin) = cage.vertices.copy(), (np.cos(np.radians(10)), np.sin(np.radians(10)))
    x, y = posed[:, 0] - 0.25, posed[:, 1] + 0.24 * posed[:, 0] * (1 - posed[:, 0])
    posed[:, :2] = np.c_[0.25 + cos * x + sin * y, cos * y - sin * x]
    cage.save(cage_file := tmp_path / ("cage.csv" if planar else "cage.obj"))
    np.save(tmp_path / "pose.npy", posed)
    model, output = corpus / "solvers/su2/n0012_113-33.su2", tmp_path / "out.su2"
    settings = {"cage": cage_file, "poses": tmp_path / "pose.npy", "falloff": 2}
    assert run_job(model=model, output=output, **settings) == []

    def areas(mesh):
        x, y, _ = mesh.points[mesh.polygons.faces()].T
        return (x[2] - x[0]) * (y[3] - y[1]) - (y[2] - y[0]) * (x[3] - x[1])

    rest = formats.read(model)
    assert_close(areas(formats.read(output)) / areas(rest), 1, 0.3)
    old, new = (path.read_bytes().splitlines(True) for path in (model, output))
    first = next(i for i, line in enumerate(old) if line.startswith(b"NPOIN")) + 1
    changed = np.flatnonzero([a != b for a, b in zip(old, new, strict=True)]) - first
    assert 1500 < len(changed) < 2000
    assert np.abs(rest.points[changed]).max() < 3.1

import os
import pty
import struct
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import mvdeform as mv
from mvdeform import formats
from mvdeform.posing.timeline import Timeline

from common import cli, run_job
from shapes import CUBE, QUADS, assert_close, bent, cube, obj_text, scatter, star

POINTS = scatter(40, 0.9)
JOB = ["deform", "model.obj", "--cage", "cage.obj", "--pose", "pose.obj"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.obj").write_text(obj_text(POINTS))
    for name, vertices in {
        "cage": CUBE,
        "pose": bent(CUBE),
        "p2": 2 * CUBE,
        "p10": 10 * CUBE,
    }.items():
        (tmp_path / f"{name}.obj").write_text(obj_text(vertices, QUADS))


def points(path):
    return formats.read(path).points


def test_the_arm(corpus, backend):
    arm = corpus / "cages" / "arm"
    done = cli(
        "deform",
        arm / "model.obj",
        "--cage",
        arm / "cage.obj",
        "--pose",
        arm / "posed.obj",
        "-o",
        "arm.obj",
    )
    assert (done.stdout, done.stderr) == ("Wrote arm.obj (2,089 points, mean-value)\n", "")
    columns, rows, values = np.loadtxt(arm / "reference_weights.txt").T
    weights = np.zeros((2089, 58))
    weights[rows.astype(int), columns.astype(int)] = values
    assert_close(points("arm.obj"), weights @ points(arm / "posed.obj"), 2e-3)


def test_bind_then_deform_with_normal_control():
    np.savetxt("offsets.txt", offsets := scatter(6))
    cli(
        "bind",
        "model.obj",
        "--cage",
        "cage.obj",
        "-o",
        "a.mvd",
        "--method",
        "hermite",
        "--dtype",
        "float64",
    )
    arguments = ["--binding", "a.mvd", "--pose", "pose.obj", "-o", "out.obj"]
    cli("deform", "model.obj", *arguments, "--normals", "unit", "--normal-offsets", "offsets.txt")
    assert_close(
        points("out.obj"), mv.deform(POINTS, cube(), bent(CUBE), "hermite", "unit", offsets), 1e-12
    )
    assert "another model" in cli("deform", "p2.obj", *arguments, status=1).stderr


def test_the_cache_is_on_by_default():
    cli(*JOB, "-o", "a.obj", "--no-cache")
    assert "Entries: 0" in cli("cache", "info").stdout
    cli(*JOB, "-o", "b.obj")
    assert "Entries: 1" in cli("cache", "info").stdout
    assert np.array_equal(points("a.obj"), points("b.obj"))
    assert "Deleted 1 binding " in cli("cache", "clear").stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["-o", "model.obj"], 1, "also an input"),
        (["-o", "out.fbx"], 1, "These can be written"),
        (["-o", "model.obj/out.obj"], 1, "Cannot write"),
        (["-o", "out.obj", "--pose", "p2.obj"], 1, "same output"),
        (["-o", "{frame}.obj", "--pose", "model.obj"], 1, "40 vertices, but the rest cage has 8"),
        (["-o", "{frame}.obj", "--pose", "missing.obj"], 1, "Cannot read missing.obj"),
        (["-o", "{frame}.obj", "--pose", "none*.obj"], 1, "No pose file matches"),
        (["-o", "out.obj", "--normals", "unit"], 1, "hermite"),
        (["-o", "out.obj", "--method", "magic"], 2, "mean-value"),
        (["-o", "out.obj", "--binding", "a.mvd"], 2, "either"),
        ([], 2, "Missing option"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, arguments, status, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = cli(*JOB, *arguments, status=status)
    assert message in done.stderr
    assert not done.stdout
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "poses", [["p[0-9]*.obj"], ["p10.obj", "p2.obj"]], ids=["quoted", "expanded"]
)
def test_patterns_run_in_natural_order(poses):
    cli(*JOB[:5], *poses, "-o", "out/{pose}_{frame:02d}.obj")
    assert_close(points("out/p2_00.obj"), 2 * POINTS, 1e-13)
    assert_close(points("out/p10_01.obj"), 10 * POINTS, 1e-13)


def test_frames_as_npy_and_pc2(tmp_path):
    np.save("frames.npy", [2 * CUBE, 3 * CUBE])
    expected = np.linspace(1, 3, 5)[:, None, None] * POINTS
    for output in ("a.npy", "a.pc2"):
        run_job(model="model.obj", cage="cage.obj", poses="frames.npy", output=output, frames=5)
    assert_close(np.load("a.npy"), expected, 1e-13)
    data = (tmp_path / "a.pc2").read_bytes()
    assert struct.unpack("<12siiffi", data[:32]) == (b"POINTCACHE2\0", 1, 40, 0, 1, 5)
    assert_close(np.frombuffer(data[32:], "<f4").reshape(5, 40, 3), expected, 1e-6)


def test_the_timeline_hits_its_keys_smoothly_and_holds_still():
    keys = [np.array([[value]]) for value in (0.0, 1.0, 1.0, 5.0, 6.0)]
    timeline = Timeline(keys, 401)
    values = np.array([timeline(frame).item() for frame in range(401)])
    assert values[::100].tolist() == [0, 1, 1, 5, 6]
    assert (values[100:201] == 1).all()
    assert np.diff(values).min() >= 0
    assert np.abs(np.diff(values, 2)).max() < 0.003
    with pytest.raises(mv.Error, match="at least 5"):
        Timeline(keys, 4)


@pytest.mark.parametrize("output", ["a.pc2", "a.npy", "a.glb"])
def test_memory_does_not_grow_with_frames(output):
    np.save("model.npy", scatter(20_000))
    peaks = []
    for frames in (40, 40, 200):
        tracemalloc.start()
        run_job(model="model.npy", cage="cage.obj", poses="pose.obj", output=output, frames=frames)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_terminal_gets_a_progress_bar():
    np.save("big.npy", scatter(150_000))
    star(3).save("star.obj")
    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "mvdeform",
        "bind",
        "big.npy",
        "--cage",
        "star.obj",
        "-o",
        "a.mvd",
    ]
    environment = os.environ | {
        "MVDEFORM_BACKEND": "numpy",
        "MVDEFORM_THREADS": "1",
        "TERM": "xterm",
    }
    with subprocess.Popen(command, stderr=theirs, env=environment) as child:
        os.close(theirs)
        shown = b""
        while b"%" not in shown:
            shown += os.read(ours, 999)
        child.terminate()
    os.close(ours)
    assert b"Binding" in shown


@pytest.mark.parametrize("name", ["fish", "cactus", "vase"])
def test_the_demo(name):
    done = cli("demo", "-o", "demo", "--model", name)
    assert f"{name}_deformed.ply" in done.stdout
    assert not done.stderr
    expected = mv.deform(
        f"demo/{name}.ply", f"demo/{name}_cage.obj", f"demo/{name}_pose.obj", "smooth"
    )
    assert_close(points(f"demo/{name}_deformed.ply"), expected, 1e-6)


def test_version_and_help():
    assert cli("--version").stdout == f"mvdeform {mv.__version__}\n"
    assert "--pose" in cli("deform", "--help", NO_COLOR="1", TERM="dumb").stdout

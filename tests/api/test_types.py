"""What a user's type checker learns."""

import re

from common import ROOT, python

PROGRAM = """
from pathlib import Path
from typing import assert_type

import numpy as np, pyvista as pv, trimesh
from numpy.typing import NDArray

import mvdeform as mv

def use(mesh: trimesh.Trimesh, surface: pv.PolyData, cage: mv.Cage) -> None:
    assert_type(mv.deform(mesh, cage, cage.vertices), trimesh.Trimesh)
    assert_type(mv.deform(mesh, cage, "pose.obj"), trimesh.Trimesh)
    assert_type(mv.deform(mesh, cage, ["a.obj", "b.obj"]), list[trimesh.Trimesh])
    assert_type(mv.deform(surface, mesh, Path("pose.obj"), "hermite"), pv.PolyData)
    assert_type(mv.deform([[0, 0, 0]], cage, cage), NDArray[np.floating])
    assert_type(mv.bind("a.obj", cage).deform(cage, "unit"), NDArray[np.floating])
    mv.bind(mesh, cage, "hermit")  # wrong
    mv.bind({"a": 1}, cage)  # wrong
    mv.bind(mesh, cage, dtype="float16")  # wrong
"""


def test_results_have_their_inputs_kind_and_mistakes_show(tmp_path):
    (tmp_path / "use.py").write_text(PROGRAM)
    options = ["--follow-imports=silent", "--ignore-missing-imports", "use.py"]
    found = python("-m", "mypy", *options, cwd=tmp_path, MYPYPATH=str(ROOT)).stdout
    wrong = [str(i) for i, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")]
    assert re.findall(r"use.py:(\d+): error", found) == wrong, found

"""Solvers' meshes of a million nodes from file to file, against meshio, which it needs."""

import os
import tempfile
from pathlib import Path

import meshio
import numpy as np

import mvdeform as mv

from common import show, twisted
from files import run

_FILES: dict[str, dict[str, object]] = {
    "a.su2": {"file_format": "su2"},
    "text.msh": {"file_format": "gmsh", "binary": False},
    "binary.msh": {"file_format": "gmsh", "binary": True},
    "old.msh": {"file_format": "gmsh22", "binary": False},
    "a.inp": {"file_format": "abaqus"},
    "a.bdf": {"file_format": "nastran"},
}


def block(side: int) -> meshio.Mesh:
    points = np.indices((side,) * 3).reshape(3, -1).T / side
    points += np.random.default_rng(0).uniform(0.1, 0.2, points.shape) / side
    first = np.arange(side**3).reshape((side,) * 3)[:-1, :-1, :-1].reshape(-1, 1)
    bottom = np.array([0, side**2, side**2 + side, side])
    return meshio.Mesh(points, [("hexahedron", first + np.r_[bottom, bottom + 1])])


def main() -> None:
    mesh = block(100)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        (cage := mv.make_cage(mesh.points, box=2)).save("cage.obj")
        np.save("pose.npy", twisted(cage.vertices))
        for name, options in _FILES.items():
            mesh.write(name, **options)
            command = f"deform {name} --cage cage.obj --pose pose.npy --no-cache -o out-{name}"
            ours, peak = run("-m", "mvdeform", *command.split(), repeats=1)
            code = f"import meshio; m = meshio.read('{name}'); m.point_data = m.cell_data = {{}}"
            code += f"; m.write('peer-{name}', **{options})"
            share = f"{peak / Path(name).stat().st_size:.1f} times the file"
            show(name, ours, run("-c", code, repeats=1)[0], "meshio", memory=share)


if __name__ == "__main__":
    main()

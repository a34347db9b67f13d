"""Whole commands on OBJ files, each in a new process. Linux or macOS."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import trimesh

import mvdeform as mv
from mvdeform.errors import byte_size

from common import lumpy_cage, lumpy_surface, show, twisted

# A child starts from its parent's peak memory, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(*arguments: object, repeats: int = 3, cache: str = "") -> tuple[float, int]:
    """The best run's seconds, and its peak memory in bytes. `cache` is numba's."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, arguments)]
    env = os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    runs = (subprocess.check_output(command, env=env).split() for _ in range(repeats))
    return min(
        (float(t), int(peak) * (1 if sys.platform == "darwin" else 1024)) for t, peak in runs
    )


def main() -> None:
    corpus = os.environ.get("MVDEFORM_CORPUS")
    arm = Path(corpus).resolve() / "cages" / "arm" if corpus else None
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        cage = lumpy_cage()
        cage.save("cage.obj")
        mv.Cage(twisted(cage.vertices), cage.faces).save("pose.obj")
        deform = ["-m", "mvdeform", "deform", "--no-cache", "-o", "out.obj"]
        for count, normals in ((50_000, False), (500_000, False), (500_000, True)):
            trimesh.Trimesh(*lumpy_surface(count)).export("model.obj", include_normals=normals)
            ours, memory = run(*deform, "model.obj", "--cage", "cage.obj", "--pose", "pose.obj")
            peer, _ = run("-c", "import trimesh; trimesh.load('model.obj').export('peer.obj')")
            title = f"OBJ of {count:,} vertices" + " with normals" * normals
            show(title, ours, peer, "trimesh's load and export", memory=byte_size(memory))
        if arm:
            files = [arm / "model.obj", "--cage", arm / "cage.obj", "--pose", arm / "posed.obj"]
            ours, _ = run(*deform, *files, cache=str(Path(folder, "no kernels")))
            show(
                "The arm, with nothing cached",
                ours,
                run("-c", "import pyvista; pyvista.Sphere()")[0],
                "pyvista.Sphere()",
            )


if __name__ == "__main__":
    main()

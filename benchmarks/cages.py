"""Making cages. MVDEFORM_CORPUS adds the real models."""

import os
import time
from functools import partial
from pathlib import Path

import trimesh

import mvdeform as mv
from mvdeform import formats
from mvdeform.caging.collisions import cutting_triangles
from mvdeform.caging.remeshing import quality
from mvdeform.core.arrays import signed_volume

from common import lumpy_cage, lumpy_surface, points_inside, seconds, show, vtk_times


def timed_cage(model: mv.ModelLike) -> tuple[mv.Cage, float]:
    start = time.perf_counter()
    return mv.make_cage(model, faces=300), time.perf_counter() - start


def main() -> None:
    points, triangles = lumpy_surface(100_000)
    cage, ours = timed_cage(trimesh.Trimesh(points, triangles, process=False))
    show("A cage for 100,000 vertices", ours, vtk_times(points, cage)[0], "VTK's bind to it")
    for method in ("mean-value", "hermite"):
        binding = mv.bind(points_inside(100_000), lumpy_cage(), method)
        drag = partial(binding.fit, [0], binding.points[:1] + 0.1)
        show(f"Fitting one dragged point, {method}", seconds(drag, 9))

    corpus = os.environ.get("MVDEFORM_CORPUS")
    for folder in sorted(Path(corpus, "cages").iterdir()) if corpus else ():
        mesh = formats.read(folder / "model.obj")
        cage, ours = timed_cage(mesh.path)
        report = mv.check(mesh.path, cage)
        assert report.model
        assert report.cage
        volume = signed_volume(cage.triangles) / signed_volume(
            mv.Cage.load(folder / "cage.obj").triangles
        )
        show(
            f"A cage for the {folder.name}",
            ours,
            outside=len(report.model.outside_points),
            intersections=len(report.cage.self_intersections)
            + len(cutting_triangles(cage.core, mesh.points, mesh.polygons.fan_triangles())),
            volume=f"{volume:.2f} of the corpus's cage",
            worst_triangle=f"{quality(cage.triangles).min():.2f}",
        )


if __name__ == "__main__":
    main()

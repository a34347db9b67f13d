"""One step of a drag, without the drawing: positions and shading normals of 100,000 vertices."""

from functools import partial

import numpy as np

import mvdeform as mv
from mvdeform.viewer.editing import Editor
from mvdeform.viewer.following import Follower, Shader

from common import lumpy_cage, lumpy_surface, seconds, show, vtk_times


def main() -> None:
    cage, (points, triangles) = lumpy_cage(), lumpy_surface(100_000)
    peer, shader = vtk_times(points, cage)[1], Shader(triangles, np.arange(len(points)))
    editor, normals, rng = (
        Editor(cage.core),
        np.empty(points.shape, np.float32),
        np.random.default_rng(0),
    )

    def step(follower: Follower) -> None:
        editor.preview_transform(np.eye(3) + rng.normal(0, 0.1, (3, 3)), rng.normal(0, 0.1, 3))
        shader.fill(follower.points(editor.state, editor.committed), normals)

    for method in ("mean-value", "hermite"):
        follower = Follower(mv.bind(points, cage, method).core)
        for count in (1, 81):
            editor.select(np.arange(count))
            ours = seconds(partial(step, follower), 1000 if count == 1 else 50)
            error = np.abs(
                follower.points(editor.state, editor.committed)
                - mv.deform(points, cage, editor.state.vertices, method)
            ).max()
            show(
                f"Dragging {count} of 162 handles, {method}",
                ours,
                peer,
                "VTK's update",
                error=f"{error:.0e}",
            )


if __name__ == "__main__":
    main()

"""Draw the pictures of docs/methods.md: `python examples/methods.py FOLDER`."""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

import mvdeform as mv
from mvdeform.caging.lattice import lattice_surface

METHODS: list[mv.MethodName] = ["mean-value", "smooth", "harmonic", "green", "hermite"]


def checkered_rod() -> Any:
    rod = pv.CylinderStructured(
        radius=0.36, height=3.7, direction=(0, 0, 1), theta_resolution=64, z_resolution=121
    )
    rod.cell_data["check"] = (np.arange(64) // 4 + np.arange(120)[:, None] // 5).reshape(-1) % 2
    return rod


def draw(plotter: Any, title: str, model: Any, cage: mv.Cage, posed: Any) -> None:
    plotter.add_mesh(
        model,
        scalars="check",
        cmap=["#f0e6d2", "#d9772b"],
        show_scalar_bar=False,
        smooth_shading=True,
        ambient=0.2,
        specular=0.8,
        specular_power=30,
    )
    plotter.add_mesh(
        pv.PolyData.from_regular_faces(posed, np.asarray(cage.faces)),
        style="wireframe",
        color="#27507d",
        lighting=False,
    )
    plotter.add_text(title, position="lower_edge", font_size=9, color="black")


def save(plotter: Any, path: Path, eye: tuple[float, ...], centre: tuple[float, ...]) -> None:
    plotter.link_views()
    plotter.camera_position = [eye, centre, (0, 0, 1)]
    plotter.screenshot(path)
    plotter.close()


def bend() -> tuple[Any, mv.Cage, Any]:
    rod = checkered_rod()
    cage = mv.make_cage(rod, box=(1, 1, 2), margin=0.02)
    posed = cage.vertices.copy()
    for height, angle in ((0, np.pi / 4), (1, np.pi / 2)):  # the middle turns half as far
        ring = np.sign(cage.vertices[:, 2].round(6)) == height
        cos, sin = np.cos(angle), np.sin(angle)
        posed[ring] = cage.vertices[ring] @ [[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]]
    return rod, cage, posed - [0.7, 0, -0.8]


def close_limbs() -> tuple[Any, mv.Cage, Any]:
    """A cage like a pair of trousers, whose right leg swings out."""
    solid = np.ones((3, 1, 4), dtype=bool)
    solid[1, 0, :3] = False
    axes = [np.array([-0.9, -0.08, 0.08, 0.9]), np.array([-0.4, 0.4]), np.linspace(-1.9, 1.9, 5)]
    cage = mv.Cage(*lattice_surface(axes, solid))
    legs = pv.merge([checkered_rod().translate((x, 0, 0)) for x in (-0.49, 0.49)])
    x, _, z = cage.vertices.T
    return legs, cage, cage.vertices + np.outer((x > 0) * np.maximum(0.95 - z, 0), [0.45, 0, 0.1])


def all_methods(path: Path) -> None:
    plotter = pv.Plotter(off_screen=True, shape=(2, 5), window_size=[1400, 680], border=False)
    for row, (model, cage, posed) in enumerate([bend(), close_limbs()]):
        for column, method in enumerate(METHODS):
            plotter.subplot(row, column)
            moved = mv.deform(model, cage, posed, method)
            draw(plotter, method * row, moved, cage, posed)
    save(plotter, path, (0.7, -9.6, 0.8), (0.35, 0, -0.25))


def one_handle(path: Path) -> None:
    sheet = pv.Plane(direction=(0, 1, 0), i_size=2, j_size=2, i_resolution=96, j_resolution=96)
    sheet.cell_data["check"] = (np.arange(96) // 6 + np.arange(96)[:, None] // 6).reshape(-1) % 2
    cage = mv.make_cage([[-1, -1, -1], [1, 1, 1]], box=1, margin=0)
    top = cage.vertices[cage.faces].mean(axis=1)[:, 2].argmax()
    binding = mv.bind(sheet, cage, "smooth")
    plotter = pv.Plotter(off_screen=True, shape=(1, 3), window_size=[1050, 420], border=False)
    for column, (title, offset) in enumerate(
        {"at rest": (0, 0, 0), "tilted": (1.2, 0, 0), "lengthened": (0, 0, 1.5)}.items()
    ):
        offsets = np.zeros((len(cage.faces), 3))
        offsets[top] = offset
        moved = sheet.copy()
        moved.points = binding.deform(cage, normal_offsets=offsets)
        plotter.subplot(0, column)
        draw(plotter, title, moved, cage, cage.vertices)
        arrow = 0.35 * np.add(offset, (0, 0, 1))
        plotter.add_mesh(pv.Arrow(start=(0, 0, 1), direction=arrow, scale="auto"), color="#1c9e57")
    save(plotter, path, (1.2, -7.6, 1.6), (0, 0, 0.15))


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    all_methods(folder / "methods.png")
    one_handle(folder / "normal-handle.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

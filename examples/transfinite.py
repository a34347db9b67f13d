"""Redraw the papers' applications: `python examples/transfinite.py FOLDER`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from mvdeform import transfinite as tf
from mvdeform.core.arrays import Floats


def ellipse(radii: Any, centre: Any = (0, 0)) -> Any:
    return lambda t: centre + radii * np.c_[np.cos(2 * np.pi * t), np.sin(2 * np.pi * t)]


def grid(reach: float, count: int = 130) -> Floats:
    return np.stack(np.meshgrid(*[np.linspace(-reach, reach, count)] * 2), axis=-1)


def panels(titles: list[str], **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(3.2 * len(titles), 3.2), dpi=90, layout="constrained")
    axes = figure.subplots(1, len(titles), subplot_kw=options)
    for axis, title in zip(axes, titles, strict=True):
        axis.set_title(title)
        axis.set_axis_off()
    return figure, axes


def contours(axis: Any, points: Floats, values: Floats, inside: Any) -> None:
    """`inside` is positive within the domain. Its zero level clips the picture."""
    x, y = np.moveaxis(points, -1, 0)
    region = axis.contourf(x, y, inside, [0, np.inf], colors="none").get_paths()[0]
    levels = np.linspace(values[inside > 0].min(), values[inside > 0].max(), 14)
    axis.contourf(x, y, values, levels, cmap="YlGnBu", extend="both").set_clip_path(
        region, axis.transData
    )
    axis.contour(x, y, inside, [0], colors="black", linewidths=1)
    axis.set_aspect("equal")


ANGLES = np.pi / 2 + 2 * np.pi * np.arange(5) / 5
PENTAGON = tf.polygon(4 * np.c_[np.cos(ANGLES), np.sin(ANGLES)])
ELLIPSE_WITH_HOLE = tf.curves(ellipse((4, 3)), holes=[ellipse(1, (-0.75, 0.5))])


def bifurcation() -> Figure:
    """A forked vessel, mapped onto a bent one."""
    right = [
        (0, -3),
        (1, -3),
        (1, -1.5),
        (1.1, 0),
        (2, 1.4),
        (3, 2.6),
        (1.7, 3.5),
        (0.8, 2.3),
        (0, 1.6),
    ]
    knots = np.array(right + [(-x, y) for x, y in right[-2::-1]], dtype=float)
    walls = [knots[1:6], knots[5:7], knots[6:11], knots[10:12], knots[11:16], knots[[15, 1]]]
    boundary = tf.curves([CubicSpline(np.arange(len(wall)), wall) for wall in walls])

    psi = tf.weight_function(boundary)

    def bend(p: Floats) -> Floats:
        x, y = p.T
        return np.c_[x * (1 + 0.1 * y), y + 0.45 * x + 0.3 * np.sin(y)]

    def slopes(p: Floats) -> Floats:
        """Takes the unit normal to the bent wall's unit normal. Only that part of it is used."""
        normal = 2 * np.c_[psi.derivative(p, (1, 0)), psi.derivative(p, (0, 1))]
        step = 1e-5 * normal[:, ::-1] * [1, -1]
        turned = (bend(p + step) - bend(p - step))[:, ::-1] * [-1, 1]
        return turned[:, :, None] * normal[:, None] / np.linalg.norm(turned, axis=1)[:, None, None]

    maps: list[Callable[[Floats], Floats]] = [
        np.array,
        tf.interpolate(boundary, bend),
        tf.interpolate(boundary, bend, slopes, "weighted-hermite", tolerance=1e-4),
    ]
    figure, axes = panels(["Reference", "Mean value", "With normal control"])
    points = grid(3.6, 145)
    inside = psi(points)
    rim = np.concatenate(
        [CubicSpline(np.linspace(0, 1, len(w)), w)(np.linspace(0, 1, 40)) for w in walls]
    )
    for axis, mapping in zip(axes, maps, strict=True):
        moved = np.where(inside[..., None] > 0, mapping(points), np.nan)
        for lines in (moved[:, ::6], moved[::6].swapaxes(0, 1)):
            axis.plot(lines[..., 0], lines[..., 1], color="#27507d", linewidth=0.6)
        axis.plot(*mapping(rim).T, color="black", linewidth=1.2)
        axis.set_aspect("equal")
    return figure


def weight_functions() -> Figure:
    def polar(radius: Callable[[Floats], Floats], centre: Any = (0, 0)) -> Any:
        return tf.curves(lambda t: centre + radius(2 * np.pi * t)[:, None] * ellipse(1)(t))

    domains = {
        "Ellipse with a hole": ELLIPSE_WITH_HOLE,
        "Pentagon": PENTAGON,
        "Flower": polar(lambda a: 3 + np.cos(5 * a)),
        "Cusp": polar(lambda a: 3 - 3 * np.cos(a), (2.5, 0)),
    }
    figure, axes = panels(list(domains))
    for axis, boundary in zip(axes, domains.values(), strict=True):
        psi = tf.weight_function(boundary)(points := grid(4.2))
        contours(axis, points, psi, psi)
    return figure


def hole_filling() -> Figure:
    """cos r, with a disk cut out and filled from its rim."""

    def height(p: Floats) -> Floats:
        return np.cos(np.linalg.norm(p, axis=-1))

    def gradient(p: Floats) -> Floats:
        return -np.sinc(np.linalg.norm(p, axis=1, keepdims=True) / np.pi) * p

    hole, points = tf.sphere((0.6, 0), 2.2), grid(5, 90)
    fillers: dict[str, Callable[[Floats], Floats]] = {
        "Original": height,
        "Mean value": tf.interpolate(hole, height),
        "Weighted Hermite": tf.interpolate(hole, height, gradient, "weighted-hermite"),
        "Hermite": tf.interpolate(hole, height, gradient, "hermite"),
    }
    inside = tf.weight_function(hole)(points) > 0
    figure, axes = panels(list(fillers), projection="3d")
    for axis, filler in zip(axes, fillers.values(), strict=True):
        colours = np.where(inside[..., None], [0.95, 0.55, 0.2], [0.75, 0.83, 0.92])
        axis.plot_surface(
            *np.moveaxis(points, -1, 0),
            np.where(inside, filler(points), height(points)),
            facecolors=colours,
            rstride=1,
            cstride=1,
            linewidth=0,
            antialiased=False,
        )
        axis.set_box_aspect((1, 1, 0.35), zoom=1.2)
    return figure


def poisson() -> Figure:
    def source(p: Floats) -> Floats:
        x, y = p.T
        return np.sin((1 - x * x / 16 - y * y / 9) * ((x + 0.75) ** 2 + (y - 0.5) ** 2 - 1) / 2)

    problems: dict[str, tuple[Any, ...]] = {
        "Δu = sin(r₁r₂ / 2)": (ELLIPSE_WITH_HOLE, source, None),
        "Δu = −1": (PENTAGON, -1, None),
        "u = 1 − (x² + y²) / 8": (ELLIPSE_WITH_HOLE, -0.5, lambda p: 1 - (p * p).sum(axis=1) / 8),
    }
    figure, axes = panels(list(problems))
    for axis, (boundary, *problem) in zip(axes, problems.values(), strict=True):
        u = tf.solve_poisson(boundary, problem[0], problem[1], spacing=0.3)(points := grid(4.2))
        contours(axis, points, u, tf.weight_function(boundary)(points))
    return figure


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for draw in (bifurcation, weight_functions, hole_filling, poisson):
        draw().savefig(folder / f"{draw.__name__.replace('_', '-')}.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))

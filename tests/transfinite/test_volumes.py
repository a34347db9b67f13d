"""The volume formulas, and Poisson's equation."""

import numpy as np
import pytest
from scipy import integrate

import mvdeform as mv
from mvdeform import transfinite as tf

from shapes import assert_close, scatter, star

SQUARE = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
ANGLES = np.pi / 2 + 2 * np.pi * np.arange(5) / 5
PENTAGON = np.c_[np.cos(ANGLES), np.sin(ANGLES)]


def circle(radii, centre=(0, 0)):
    return (lambda t: centre + np.c_[np.cos(t), np.sin(t)] * radii, 0, 2 * np.pi)


ELLIPSE_WITH_HOLE = tf.curves(circle((4, 3)), holes=[circle(1, (-0.75, 0.5))])


def test_the_extension_from_a_ring_against_scipy():
    def g(p):
        assert (np.abs(np.linalg.norm(p, axis=1) - 1.5) < 0.5 + 1e-9).all()  # never asked outside
        return np.sin(p[:, 0]) + p[:, 1]

    def integral(x, weight):
        def integrand(r, a):
            y = r * np.array([[np.cos(a), np.sin(a)]])
            return r * weight(y)[0] / np.linalg.norm(y - x) ** 2.5

        return integrate.dblquad(integrand, 0, 2 * np.pi, 1, 2, epsrel=1e-10)[0]

    extended = tf.extend(tf.curves(circle(2), [circle(1)]), g, exponent=2.5)
    points = np.array([[0.3, 0.1], [3, 1]])
    assert_close(
        extended(points), [integral(x, g) / integral(x, lambda y: [1]) for x in points], 1e-8
    )
    assert_close(extended([1.5, 0]), np.sin(1.5), 0)
    assert_close(
        tf.extend(tf.sphere((0, 0), 2), lambda p: p, exponent=5)([[1.2 + 1e-7, 1.6]]),
        [[1.2, 1.6]],
        1e-6,
    )


def test_the_extension_from_an_interval_a_ball_and_a_mesh():
    assert tf.extend(tf.interval(0, 1), lambda p: p[:, 0])(2.0) == pytest.approx(
        2 - 2 * np.log(2), abs=1e-8
    )
    weight = [
        integrate.quad(lambda z, n=n: z**n * (1 / (3 - z) ** 2 - 1 / (10 - 6 * z)), -1, 1)[0]
        for n in (0, 1)
    ]
    assert tf.extend(tf.sphere((0, 0, 0), 1), lambda p: p[:, 2])([0, 0, 3]) == pytest.approx(
        weight[1] / weight[0], abs=1e-8
    )
    corner = star(0).vertices[:1]
    assert_close(
        tf.extend(tf.surface(star(0)), lambda p: p, exponent=6, tolerance=1e-5)(
            corner * (1 + 1e-5)
        ),
        corner,
        1e-4,
    )


@pytest.mark.parametrize("thickness", [0.05, 0.7])
def test_the_volume_formula_needs_no_normals(thickness):
    sides, values, points = (
        [[0, 1], [2, 1], [2, 3], [4, 3], [4, 0]],
        np.arange(5.0) ** 2,
        np.r_[scatter(5)[:, :2], PENTAGON[:1]],
    )
    g = tf.interpolate_in_volume(PENTAGON, sides, PENTAGON * (1 + thickness), values)
    assert_close(g(points), mv.mean_value_coordinates(points, PENTAGON, None) @ values, 1e-9)
    cage = star(0)
    g = tf.interpolate_in_volume(
        cage.vertices,
        np.sort(cage.faces),
        cage.vertices * (1 + thickness),
        np.eye(6),
        tolerance=1e-6,
    )
    assert_close(
        g(scatter(2)), mv.mean_value_coordinates(scatter(2), cage.vertices, cage.faces), 1e-6
    )


def errors(boundary, spacings, source, exact=None, dirichlet=None, **options):
    """Root mean square errors, against the finest solution if no exact one is known."""
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (6000, 2)) * boundary.size
    points = points[tf.weight_function(boundary)(points) > 0]
    values = [
        tf.solve_poisson(boundary, source, dirichlet, spacing, **options)(points)
        for spacing in spacings
    ]
    truth = exact(points) if exact else values.pop()
    return np.sqrt(np.mean((values - truth) ** 2, axis=1))


def product(p):
    return (1 - p[:, 0] ** 2 / 16 - p[:, 1] ** 2 / 9) * (
        (p[:, 0] + 0.75) ** 2 + (p[:, 1] - 0.5) ** 2 - 1
    )


@pytest.mark.parametrize(("exponent", "order"), [(4, 4), (3, 2.5)])
def test_the_papers_problem_on_the_ellipse_with_a_hole(exponent, order):
    """With the exponent 3, u / ψ has a term δ log δ at the distance δ, which caps the order."""
    found = errors(
        ELLIPSE_WITH_HOLE, [0.4, 0.2, 0.1], lambda p: np.sin(product(p) / 2), exponent=exponent
    )
    assert np.log2(found[0] / found[1]) > order - 0.5


def test_a_known_solution_converges_with_order_four():
    def exact(p):
        return np.sin(p[:, 0]) * np.cos(p[:, 1] / 2)

    found = errors(ELLIPSE_WITH_HOLE, [0.4, 0.2, 0.1], lambda p: -1.25 * exact(p), exact, exact)
    assert np.log2(found[0] / found[2]) / 2 > 3.7


def test_the_pentagon_converges_with_order_two():
    found = errors(tf.polygon(PENTAGON), [0.2, 0.1, 0.05, 0.02], -1)
    assert np.log2(found[0] / found[2]) / 2 > 2


def test_the_square_against_its_fourier_series():
    odd = np.arange(1, 99, 2)
    middle = 0.5 - 16 / np.pi**3 * np.sum((-1) ** (odd // 2) / odd**3 / np.cosh(odd * np.pi / 2))
    u = tf.solve_poisson(tf.polygon(SQUARE), -1, spacing=0.1)
    assert u([0, 0]) == pytest.approx(middle, abs=1e-5)
    assert u([1, 0.3]) == 0
    assert np.isnan(u([2, 0]))
    assert u.derivative([0.1, 0.2], (2, 0)) + u.derivative([0.1, 0.2], (0, 2)) == pytest.approx(
        -1, abs=0.01
    )


@pytest.mark.parametrize(
    "boundary", [ELLIPSE_WITH_HOLE, tf.polygon(3 * PENTAGON)], ids=["ellipse", "pentagon"]
)
def test_the_papers_inhomogeneous_problem(boundary):
    def exact(p):
        return 1 - (p * p).sum(axis=1) / 8

    found = errors(boundary, [0.4, 0.2], -0.5, exact, exact)
    assert found[1] < min(found[0] / 4, 2e-4)


@pytest.mark.parametrize(
    ("boundary", "spacing", "message"),
    [
        (tf.polygon(SQUARE), 5, "smaller spacing"),
        (tf.polygon(SQUARE), 0, "positive"),
        (tf.interval(0, 1), 0.1, "plane only"),
    ],
)
def test_bad_problems(boundary, spacing, message):
    with pytest.raises(mv.Error, match=message):
        tf.solve_poisson(boundary, 1, spacing=spacing)

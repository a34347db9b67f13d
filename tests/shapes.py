"""Small cages, points and poses for the tests, with NumPy alone."""

import itertools

import numpy as np

import mvdeform as mv

METHODS = ["mean-value", "hermite", "weighted-hermite", "taylor", "green", "harmonic", "smooth"]
CUBE = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
TRIANGLES = QUADS[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
AFFINE = np.array([[1.2, 0.3, -0.1], [-0.2, 0.8, 0.4], [0.1, -0.5, 1.5]])
SHIFT = np.array([0.3, -2.0, 0.7])


def cube(faces=QUADS):
    return mv.Cage(CUBE, faces)


def sphere(levels):
    """Vertices and triangles of a subdivided octahedron on the unit sphere."""
    vertices = [*np.eye(3), *-np.eye(3)]
    faces = [[0, 1, 2], [1, 3, 2], [3, 4, 2], [4, 0, 2], [1, 0, 5], [3, 1, 5], [4, 3, 5], [0, 4, 5]]
    for _ in range(levels):
        middles, finer = {}, []
        for a, b, c in faces:
            for edge in map(frozenset, ((a, b), (b, c), (c, a))):
                if edge not in middles:
                    middle = sum(vertices[i] for i in edge)
                    middles[edge] = len(vertices)
                    vertices.append(middle / np.linalg.norm(middle))
            ab, bc, ca = (middles[frozenset(edge)] for edge in ((a, b), (b, c), (c, a)))
            finer += [[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]
        faces = finer
    return np.array(vertices), np.array(faces)


def star(levels=1):
    """A non-convex cage in general position that holds the ball of radius 0.4."""
    vertices, faces = sphere(levels)
    radii = np.random.default_rng(1).uniform(0.65, 1.3, (len(vertices), 1))
    return mv.Cage(vertices * radii @ rotation(2), faces)


def rotation(seed):
    q, _ = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))
    return q * np.linalg.det(q)


def scatter(count, half_width=0.22, seed=0):
    return np.random.default_rng(seed).uniform(-half_width, half_width, (count, 3))


def bent(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.stack(
        [x + 0.25 * y * z, y + 0.2 * np.sin(2 * x), z * (1 + 0.2 * x) + 0.1 * y * y], -1
    )


def unit_normals(triangles):
    cross = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    return cross / np.linalg.norm(cross, axis=1, keepdims=True)


def awkward_points(cage, distances):
    """Points at these distances from a face, edge, vertex, face's plane and edge's line."""
    rng = np.random.default_rng(5)
    points = []
    for distance in distances:
        triangles = cage.triangles[rng.integers(len(cage.triangles), size=1)]
        normal, skew = unit_normals(triangles)[0], rotation(rng.integers(99))[0]
        places = [(0.5, 0.3, 0.2), (0.4, 0.6, 0), (1, 0, 0), (0.7, 0.6, -0.3), (1.25, -0.25, 0)]
        for place, direction in zip(places, (normal, skew, skew, normal, skew), strict=True):
            points += [place @ triangles[0] + side * distance * direction for side in (1, -1)]
    return np.array(points)


def obj_text(vertices, faces=()):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in np.asarray(vertices).tolist()]
    return "\n".join(lines + ["f " + " ".join(str(i + 1) for i in face) for face in faces]) + "\n"


def assert_close(actual, expected, tolerance):
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert expected.ndim == 0 or actual.shape == expected.shape
    error = np.abs(actual - expected).max(initial=0)
    assert error <= tolerance, f"off by {error:.3g}"

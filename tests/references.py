"""Independent answers: the papers' own formulas, by high precision or quadrature."""

import mpmath as mp
import numpy as np

from shapes import unit_normals


def _cross(a, b):
    return mp.matrix(
        [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
    )


def _dot(a, b):
    return (a.T * b)[0]


@mp.workdps(60)
def spherical_mean_value(point, vertices, faces):
    """Floater, Kós and Reimers' formula on the unit sphere, in 60 digits."""
    offsets = [mp.matrix(vertex.tolist()) - mp.matrix(point.tolist()) for vertex in vertices]
    weights = [mp.mpf(0)] * len(vertices)
    for face in faces:
        d = [offsets[i] for i in face]
        crosses = [_cross(d[(i + 1) % 3], d[(i + 2) % 3]) for i in range(3)]
        if abs(_dot(crosses[0], d[0])) < 1e-45:
            continue
        angles = [
            mp.atan2(mp.norm(crosses[i]), _dot(d[(i + 1) % 3], d[(i + 2) % 3])) for i in range(3)
        ]
        mean = sum(
            (c * (angle / mp.norm(c)) for c, angle in zip(crosses, angles, strict=True)),
            mp.zeros(3, 1),
        )
        for i in range(3):
            weights[face[i]] += _dot(crosses[i], mean) / _dot(crosses[i], d[i])
    return np.array([float(weight / sum(weights)) for weight in weights])


@mp.workdps(100)
def precise_hermite(point, vertices, faces):
    """Weights of vertices, then normals, from the upward recurrence alone, in 100 digits."""
    x, parts = mp.matrix(point.tolist()), []
    for face in faces:
        d = [mp.matrix(vertices[i].tolist()) - x for i in face]
        cross = _cross(d[1] - d[0], d[2] - d[0])
        n = cross / mp.norm(cross)
        h = _dot(d[0], n) or mp.mpf(10) ** -22
        p2 = p4 = 0
        first, second, slopes, lam = mp.zeros(3, 1), mp.zeros(3, 3), [], []
        for a, b in ((d[1], d[2]), (d[2], d[0]), (d[0], d[1])):
            tau = (b - a) / mp.norm(b - a)
            nu = _cross(tau, n)
            t, sa, sb = _dot(a, nu), _dot(a, tau), _dot(b, tau)
            q = mp.sqrt(t * t + h * h)
            ra2, rb2 = q * q + sa * sa, q * q + sb * sb
            l2 = (mp.atan(sb / q) - mp.atan(sa / q)) / q
            l4 = (sb / rb2 - sa / ra2 + l2) / (2 * q * q)
            p2, p4, first = p2 + t * l2, p4 + t * l4, first - nu * l4 / 4
            second -= nu * (nu * t * l4 + tau * (1 / ra2 - 1 / rb2) / 2).T / 4
            slopes.append(-nu * mp.norm(b - a) / mp.norm(cross))
            lam.append(t * mp.norm(b - a) / mp.norm(cross))
        i4 = p2 / (2 * h * h)
        i6 = (p4 + 2 * i4) / (4 * h * h)
        second += (
            (mp.eye(3) - n * n.T) * i4 / 4 + h * (n * first.T + first * n.T) + h * h * i6 * n * n.T
        )
        first += h * i6 * n
        m = mp.zeros(4, 4)
        m[0, 0], m[1:, 0], m[0, 1:], m[1:, 1:] = 6 * i6, 3 * first, 3 * first.T, 2 * second
        parts.append((h * m, h, n, slopes, lam))
    z = mp.lu_solve(sum((part[0] for part in parts), mp.zeros(4, 4)), mp.matrix([1, 0, 0, 0]))
    row = [mp.mpf(0)] * len(vertices)
    for face, (m, h, n, slopes, lam) in zip(faces, parts, strict=True):
        alpha, beta = (m * z)[0], (m * z)[1:, 0]
        for i in range(3):
            row[face[i]] += alpha * lam[i] + _dot(slopes[i], beta)
        row.append(_dot(n, beta) - alpha * h)
    return np.array(row, dtype=float)


def _samples(point, cage, posed, normals, order=60):
    """Gauss points on a triangle cage: d, r, h, area weights, f, and the derivative of f."""
    t, w = np.polynomial.legendre.leggauss(order)
    u, v = (grid.reshape(-1) for grid in np.meshgrid((t + 1) / 2, (t + 1) / 2))
    lam = np.stack([1 - u, u * (1 - v), u * v], axis=1)
    rest, moved = cage.vertices[cage.faces], posed[cage.faces]
    n = unit_normals(rest)
    before = np.stack([rest[:, 1] - rest[:, 0], rest[:, 2] - rest[:, 0], n], axis=2)
    after = np.stack([moved[:, 1] - moved[:, 0], moved[:, 2] - moved[:, 0], normals], axis=2)
    d = lam @ rest - point
    area = np.linalg.det(before)[:, None] * np.outer(w, w).reshape(-1) * u / 4
    along = np.einsum("tab,tqb->tqa", after @ np.linalg.inv(before), d)
    return d, np.linalg.norm(d, axis=2), np.einsum("tqa,ta->tq", d, n), area, lam @ moved, along


def quadrature_hermite(point, cage, posed, normals):
    """Floater and Schulz's equations (8) and (10)."""
    d, r, h, area, f, along = _samples(point, cage, posed, normals)
    w = area * h / r**6
    m = np.zeros((4, 4))
    m[0, 0] = 12 * w.sum()
    m[0, 1:] = m[1:, 0] = 6 * np.einsum("tq,tqa->a", w, d)
    m[1:, 1:] = 4 * np.einsum("tq,tqa,tqb->ab", w, d, d)
    top = np.einsum("tq,tqa->a", w, -6 * f + 3 * along)
    n = 4 * np.vstack([top, np.einsum("tq,tqa,tqb->ab", w, d, -3 * f + along)])
    return np.linalg.solve(m, -n / 2)[0]


def quadrature_taylor(point, cage, posed, normals):
    """Delfour and Garon's equation (4.1), with m = 1 and k = 6."""
    _, r, h, area, f, along = _samples(point, cage, posed, normals)
    w = area * h / r**6
    return np.einsum("tq,tqa->a", w, f - along) / w.sum()


def quadrature_green(point, cage, posed, normals):
    """Green's third identity."""
    _, r, h, area, f, _ = _samples(point, cage, posed, normals)
    return (np.einsum("tq,tqa->a", area * h / r**3, f) + (area / r).sum(axis=1) @ normals) / (
        4 * np.pi
    )

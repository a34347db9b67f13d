"""Green coordinates (Lipman, Levin and Cohen-Or).

A triangle with the solid angle Ω gives ∫ λ_i(y) h / r³ = λ_i Ω + 2A h (K G_1)_i to its corner i
and ∫ 1 / r = 2A λ·G_1 - h Ω to its normal, each over 4π.

The vertex weights sum to 1 inside the cage and to 0 outside, and jump by λ in between. Mean value
coordinates make up what the sum lacks, which continues the map across the cage.
"""

import math

from ..kernels.lanes import (
    Lanes,
    affine,
    constant,
    dot,
    formula,
    gather,
    load,
    log,
    maximum,
    scatter,
    some,
    sqrt,
    store,
    total,
    where,
)
from .edges import arc_ratio, edge_view
from .mean_value import mean_value
from .rows import Formula, Method
from .tables import Tables, Work

_TINY = 1e-40  # keeps terms finite on edges and corners, where their factor is zero


@formula
def _angle(sine: Lanes, cosine: Lanes) -> Lanes:
    """atan2(sine, cosine)."""
    inverse = 1.0 / sqrt(sine * sine + cosine * cosine + _TINY)
    acute = arc_ratio(abs(cosine) * inverse) * sine * inverse
    return where(cosine < 0.0, where(sine < 0.0, -math.pi, math.pi) - acute, acute)


@formula
def green(cage: Tables, work: Work, x: Lanes) -> tuple[Lanes, Lanes]:
    for node in cage.nodes:
        d = constant(cage.positions, node) - x
        closeness = 1.0 / sqrt(dot(d, d) + _TINY)
        store(work.direction, node, d * closeness)
        store(work.closeness, node, closeness)
        store(work.spare, node, 0.0)
    for edge in cage.edges:
        _, _, s, close_a, close_b = edge_view(cage, work, edge)
        length, close = constant(cage.length, edge), close_a * close_b
        # The logarithm of (r_a + r_b + length) / (r_a + r_b - length), without the difference.
        reach = close_a + close_b + length * close
        ratio = reach * reach / (4.0 * maximum(s * s, _TINY) * close)
        store(work.edge_scalars[0], edge, log(ratio) * (1.0 / length))
        store(work.edge_scalars[1], edge, s * s)

    missing = 0.0 * x[0] + 4.0 * math.pi
    for t in cage.triangles:
        h, lam = affine(cage.height, t, x), affine(cage.barycentric, t, x)
        area = constant(cage.area, t)
        close, ss = (
            gather(work.closeness, cage.corners, t),
            gather(work.edge_scalars[1], cage.sides, t),
        )
        omega = 2.0 * _angle(area * h * close[0] * close[1] * close[2], ss[0] + ss[1] + ss[2] - 1.0)
        g1 = 2.0 * area * gather(work.edge_scalars[0], cage.sides, t)
        scatter(work.spare, cage.corners, t, lam * omega + h * dot(constant(cage.metric, t), g1))
        store(work.normal_weights, t, dot(lam, g1) - h * omega)
        missing = missing - total(omega)

    incomplete = abs(missing) > 1e-11
    filling, depth = 0.0 * x[0], 0.0 * x[0] + 1.0
    if some(incomplete):
        scale, depth = mean_value(cage, work, x)
        filling, depth = where(incomplete, missing * scale, 0.0), where(incomplete, depth, 1.0)
    for node in cage.nodes:
        added = where(incomplete, filling * load(work.weights, node), 0.0)
        store(work.weights, node, load(work.spare, node) + added)
    return 0.0 * x[0] + 0.25 / math.pi, depth


GREEN = Method(Formula(green, cost=3, normals=True))

"""Mean value interpolation on a 200 by 200 grid over a five-petalled curve, to 1e-10.

The peer runs on every 100th point, and its time is scaled to the whole grid.
"""

import math

import numpy as np
from scipy.integrate import quad

from mvdeform import transfinite as tf
from mvdeform.core.arrays import Floats

from common import seconds, show


def flower(angles: Floats) -> Floats:
    return (1.2 + 0.35 * np.cos(5 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)]


def integrand(angle: float, x: float, y: float, with_data: bool) -> float:
    """In plain floats, which is the quickest that Python offers `quad`."""
    r, slope = 1.2 + 0.35 * math.cos(5 * angle), -1.75 * math.sin(5 * angle)
    cos, sin = math.cos(angle), math.sin(angle)
    dx, dy = r * cos - x, r * sin - y
    w = (dx * (slope * sin + r * cos) - dy * (slope * cos - r * sin)) / math.hypot(dx, dy) ** 3
    return w * math.sin(r * sin) * math.cos(2 * r * cos) if with_data else w


def main() -> None:
    grid = np.stack(np.meshgrid(*[np.linspace(-1.55, 1.55, 200)] * 2), axis=-1).reshape(-1, 2)
    sample = np.random.default_rng(0).choice(len(grid), len(grid) // 100, replace=False)
    results = {}

    def ours() -> None:
        g = tf.interpolate(
            tf.curves((flower, 0, 2 * np.pi)), lambda p: np.sin(p[:, 1]) * np.cos(2 * p[:, 0])
        )
        results["ours"] = g(grid)[sample]

    def peer() -> None:
        sums = [
            [
                quad(integrand, 0, 2 * np.pi, (x, y, data), epsabs=1e-10, epsrel=1e-10, limit=500)[
                    0
                ]
                for data in (True, False)
            ]
            for x, y in grid[sample].tolist()
        ]
        results["peer"] = np.divide(*np.transpose(sums))

    times = seconds(ours, 3), 100 * seconds(peer, 3)
    show(
        "A 200 by 200 grid",
        *times,
        "scipy.integrate.quad",
        difference=f"{np.abs(results['ours'] - results['peer']).max():.0e}",
    )


if __name__ == "__main__":
    main()

"""Transfinite interpolation: any data on any boundary, in any dimension.

A boundary supplies quadrature, and an interpolant is a formula over it.
"""

from .extension import extend, interpolate_in_volume
from .interpolants import interpolate, weight_function
from .poisson import solve_poisson
from .shapes import curves, polygon, surface
from .spheres import interval, sphere

__all__ = [
    "curves",
    "extend",
    "interpolate",
    "interpolate_in_volume",
    "interval",
    "polygon",
    "solve_poisson",
    "sphere",
    "surface",
    "weight_function",
]

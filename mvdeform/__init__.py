"""Cage-based mesh deformation with mean value and Hermite coordinates."""

from .binding import Binding, bind
from .cage import Cage
from .caging.checking import check
from .caging.making import make_cage
from .errors import CageWarning, Error
from .once import deform, mean_value_coordinates

__version__ = "0.1.0"
__all__ = [
    "Binding",
    "Cage",
    "CageWarning",
    "Error",
    "bind",
    "check",
    "deform",
    "make_cage",
    "mean_value_coordinates",
]

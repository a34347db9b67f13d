"""Whether there is a screen, or a way to draw without one. VTK would crash on finding out."""

import ctypes
import ctypes.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import Error

_CHOICE = "VTK_DEFAULT_OPENGL_WINDOW"


def has_display() -> bool:
    if sys.platform in ("win32", "darwin"):
        return not os.environ.get("SSH_CONNECTION")
    if not os.environ.get("DISPLAY"):
        return False
    try:
        x11 = ctypes.CDLL("libX11.so.6")
    except OSError:
        return False
    x11.XOpenDisplay.restype = ctypes.c_void_p
    if connection := x11.XOpenDisplay(None):
        x11.XCloseDisplay(ctypes.c_void_p(connection))
    return bool(connection)


def require_drawing(window: bool) -> str | None:
    """Refuse what cannot be drawn here. Without a display, returns VTK's class to draw with."""
    if has_display():
        return None
    if window:
        raise Error(
            "There is no display to open a window on. Run this on a desktop, or ask for a picture "
            "with --screenshot or --gif."
        )
    if sys.platform != "linux":
        return None
    for library, kind in {"OSMesa": "vtkOSOpenGLRenderWindow", "EGL": "vtkEGLRenderWindow"}.items():
        if ctypes.util.find_library(library):
            return kind
    raise Error("Drawing without a display needs OSMesa or EGL. Install libosmesa6, or its like.")


@contextmanager
def drawing_with(kind: str | None) -> Iterator[None]:
    """Windows that VTK makes in this context are of this class, unless the user chose another."""
    if kind is None or _CHOICE in os.environ:
        yield
        return
    os.environ[_CHOICE] = kind
    try:
        yield
    finally:
        del os.environ[_CHOICE]

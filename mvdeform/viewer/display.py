"""Whether there is a screen, or a way to draw without one. VTK would crash on finding out."""

import ctypes
import ctypes.util
import os
import sys

from ..errors import Error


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


def require_drawing(window: bool) -> None:
    if has_display():
        return
    if window:
        raise Error(
            "There is no display to open a window on. Run this on a desktop, or ask for a picture "
            "with --screenshot or --gif."
        )
    if sys.platform == "linux":
        kinds = {"OSMesa": "vtkOSOpenGLRenderWindow", "EGL": "vtkEGLRenderWindow"}
        found = [kind for library, kind in kinds.items() if ctypes.util.find_library(library)]
        if not found:
            raise Error(
                "Drawing without a display needs OSMesa or EGL. Install libosmesa6, or its like."
            )
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", found[0])

"""The viewer in Jupyter, through PyVista's trame back end. Buttons stand in for the keys."""

import importlib.util
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Floats
from ..errors import Error
from .keys import HINT

if TYPE_CHECKING:
    from .controls import Controls
    from .session import Session

_BUTTONS = {
    "Undo": "undo",
    "Redo": "redo",
    "Reset": "reset",
    "Mirror": "next_mirror",
    "X-ray": "toggle_x_ray",
    "Colours": "next_colours",
    "View all": "view_all",
    "Save": "save",
}


def in_notebook() -> bool:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if not hasattr(shell, "kernel") or "spyder_kernels" in sys.modules:
        return False
    if not all(map(importlib.util.find_spec, ("trame", "trame_vtk", "ipywidgets"))):
        raise Error('In a notebook the viewer needs more packages: pip install ".[notebook]".')
    return True


def show(session: "Session", controls: "Controls") -> Floats:
    """Returns an array that follows the pose."""
    import ipywidgets
    from IPython.display import display

    plotter, editor = session.scene.plotter, session.editor
    pose = np.array(editor.state.vertices)

    def press(button: Any) -> None:
        controls.command(_BUTTONS[button.description])
        plotter.render()  # tells the browser

    plotter.render_window.AddObserver("EndEvent", lambda *_: np.copyto(pose, editor.state.vertices))
    session.scene.help.input = HINT.splitlines()[0]
    scene = plotter.show(
        jupyter_backend="server", return_viewer=True, jupyter_kwargs={"add_menu": False}
    )
    buttons = [ipywidgets.Button(description=name, layout={"width": "auto"}) for name in _BUTTONS]
    for button in buttons:
        button.on_click(press)
    display(ipywidgets.VBox([scene, ipywidgets.HBox(buttons)]))
    return pose

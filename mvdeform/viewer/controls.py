"""The mouse and the keys."""

import signal
import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from vtkmodules.vtkInteractionStyle import vtkInteractorStyleTrackballCamera

from ..core.arrays import Floats, Ints, lengths
from ..core.coordinates import METHODS
from ..errors import Error, collecting_warnings
from .colouring import COLOURINGS
from .gestures import Gesture, Move, PullModel, Rotate, Scale, TiltNormal, nearest_within
from .playback import Playback
from .session import Session

HINT = "Drag a blue handle, or the model itself.\nH  all keys"
HELP = """\
Drag a handle, the model or an arrow
Drag elsewhere  orbit (right: pan)
Shift+click     add to selection
B, Ctrl+drag    box select
A, Alt+A, F     all, none, face
G, R, S         move, rotate, scale
X, Y, Z         lock to an axis
Esc             cancel
M               mirror
1 to 7          method
C               colours
Ctrl+Z, Ctrl+Y  undo, redo
Backspace       reset the pose
Space, arrows   play, step
Home            view all
Ctrl+S, Q       save, quit"""
_REACH = 14  # pixels around a handle that count as on it
_CLICK = 3  # pixels that a click may slip
_FRAME_MILLISECONDS = 42


class Controls:
    """Each handler may return a message for the status line."""

    def __init__(self, session: Session) -> None:
        self.session, self.editor, self.scene = session, session.editor, session.scene
        self._interactor = self.scene.plotter.iren.interactor
        self._gesture: Gesture | None = None
        self._pressed_at: Floats | None = None
        self._box: Floats | None = None  # where the box began
        self._box_armed = self._dragging = self._orbiting = False
        self._playback = Playback(self.editor, self.scene, self._guarded)
        self._keys = self._key_table()
        self.scene.help.input = HINT

        # An observer replaces the style's own answer to its event.
        self._camera = vtkInteractorStyleTrackballCamera()
        handlers = {
            "LeftButtonPressEvent": self._press,
            "LeftButtonReleaseEvent": self._release,
            "RightButtonPressEvent": self._right_press,
            "RightButtonReleaseEvent": self._camera.EndPan,
            "MiddleButtonPressEvent": self._middle_press,
            "MiddleButtonReleaseEvent": self._camera.OnLeftButtonUp,
            "MouseMoveEvent": self._move,
            "KeyPressEvent": self._key,
            "CharEvent": lambda: None,
        }
        for event, handler in handlers.items():
            self._camera.AddObserver(event, partial(self._guarded, handler))
        self.scene.plotter.iren.clear_key_event_callbacks()
        self._interactor.SetInteractorStyle(self._camera)
        self._interactor.AddObserver("TimerEvent", partial(self._guarded, self._playback.tick))

    def run(self) -> None:
        """Until the window closes. Ctrl-C and a request to end close it too, so edits are saved."""
        names = (
            (signal.SIGINT, signal.SIGTERM)
            if threading.current_thread() is threading.main_thread()
            else ()
        )
        before = {
            name: signal.signal(name, lambda *_: self._interactor.TerminateApp()) for name in names
        }
        self._interactor.CreateRepeatingTimer(_FRAME_MILLISECONDS)  # also lets Python see signals
        try:
            self._interactor.Start()
        finally:
            for name, handler in before.items():
                signal.signal(name, handler)

    def _key_table(self) -> dict[str, Callable[[], str | None]]:
        editor = self.editor
        return {
            **{
                key: partial(self._transform, kind)
                for key, kind in zip("grs", (Move, Rotate, Scale), strict=True)
            },
            **{str(n): partial(self._switch, method) for n, method in enumerate(METHODS, 1)},
            "a": partial(self._select, editor.handles),
            "alt+a": partial(self._select, editor.handles[:0]),
            "f": self._select_face,
            "shift+f": self._select_face,
            "b": self._arm_box,
            "m": self._cycle_mirror,
            "c": self._cycle_colours,
            "h": self._toggle_help,
            "ctrl+z": lambda: "Undone" if editor.undo() else "Nothing to undo",
            **dict.fromkeys(
                ("ctrl+y", "ctrl+shift+z"), lambda: "Redone" if editor.redo() else "Nothing to redo"
            ),
            "backspace": self._reset,
            "ctrl+s": lambda: (
                f"Saved in {self.session.saver.folder}: "
                + ", ".join(path.name for path in self.session.save())
            ),
            "space": self._playback.toggle,
            "left": lambda: self._playback.go_to(editor.frame - 1),
            "right": lambda: self._playback.go_to(editor.frame + 1),
            "home": self._frame_all,
            "q": self._interactor.TerminateApp,
        }

    def _guarded(self, handler: Callable[[], str | None], *_: object) -> None:
        """A handler that returns None changed nothing to draw. No failure closes the window."""
        try:
            with collecting_warnings() as warnings:
                if (message := handler()) is not None:
                    self._playback.show_frame()
                    self.session.refresh(" ".join([message, *warnings]).strip())
        except Exception as error:
            self._gesture = None
            self.editor.cancel()
            self.session.colours = "plain"
            self.session.refresh(
                str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}",
                alarm=True,
            )

    @property
    def _pixel(self) -> Floats:
        return np.array(self._interactor.GetEventPosition(), dtype=float)

    # The mouse

    def _press(self) -> str | None:
        if self._gesture:
            return self._finish(keep=True)
        self._pressed_at, self._dragging, self._playback.playing = self._pixel, False, False
        if self._box_armed or self._interactor.GetControlKey():
            self._box, self._box_armed = self._pixel, False
            return None
        self._gesture = self._grabbed(self._pixel)
        if self._gesture is None and self._pressed_at is not None:
            self._orbiting = True
            self._camera.OnLeftButtonDown()
            return None
        return ""

    def _grabbed(self, pixel: Floats) -> Gesture | None:
        """An arrow, a handle that the model does not hide, or the model."""
        editor, projection = self.editor, self.scene.projection()
        hit = self.scene.pick_point(pixel)
        depth = np.inf
        if hit:
            depth = projection.to_screen(
                hit[1] - 0.02 * editor.cage.size * projection.toward_viewer()
            )[2]
        faces, roots, arrows = self.session.arrows()
        tips = roots + 0.85 * arrows
        if (
            i := nearest_within(projection.to_screen(tips), pixel, 1.5 * _REACH, depth)
        ) is not None:
            return TiltNormal(
                editor, projection, pixel, tips[i], faces[i], 0.85 * self.session.arrow_length
            )
        handles = editor.state.vertices[editor.handles]
        if (i := nearest_within(projection.to_screen(handles), pixel, _REACH, depth)) is not None:
            vertex = editor.handles[i]
            if self._interactor.GetShiftKey():
                editor.selected[vertex] ^= True
                self._pressed_at = None
                return None
            editor.select(np.array([vertex]), extend=editor.selected[vertex])
            return Move(editor, projection, pixel, handles[i])
        if hit and not self._interactor.GetShiftKey():
            points = np.asarray(self.scene.model.points)
            return PullModel(editor, projection, pixel, self.session.follower, points, hit[0])
        return None

    def _move(self) -> str | None:
        if self._pressed_at is not None:
            self._dragging |= bool(lengths(self._pixel - self._pressed_at) > _CLICK)
        if self._box is not None:
            self.scene.show_box((self._box, self._pixel))
            self.scene.render()
        elif not self._gesture:
            self._camera.OnMouseMove()
        elif self._dragging or self._pressed_at is None:
            return self._update_gesture()
        return None

    def _update_gesture(self) -> str:
        assert self._gesture is not None
        self._gesture.update(self._pixel)
        along = "" if self._gesture.axis is None else f" along {'XYZ'[self._gesture.axis]}"
        return f"{self._gesture.name}{along}.   X, Y or Z locks an axis, and Esc cancels."

    def _release(self) -> str | None:
        pressed, self._pressed_at = self._pressed_at is not None, None
        editor, extend = self.editor, bool(self._interactor.GetShiftKey())
        if self._box is not None:
            low, high = np.sort([self._box, self._pixel], axis=0)
            pixels = self.scene.projection().to_screen(editor.state.vertices[editor.handles])[:, :2]
            editor.select(editor.handles[((low <= pixels) & (pixels <= high)).all(axis=1)], extend)
            self._box = None
            self.scene.show_box(None)
            return ""
        if self._orbiting:
            self._orbiting = False
            self._camera.OnLeftButtonUp()
            return None if self._dragging or extend else self._select(editor.handles[:0])
        if isinstance(self._gesture, Move) and pressed and not self._dragging:
            editor.select(
                np.array([lengths(editor.state.vertices - self._gesture.anchor).argmin()])
            )
        return self._finish(keep=True) if self._gesture and pressed else None

    def _right_press(self) -> str | None:
        if self._gesture:
            return self._finish(keep=False)
        self._camera.OnMiddleButtonDown()  # the style's way to pan
        return None

    def _middle_press(self) -> None:
        if not self._gesture:
            self._camera.OnLeftButtonDown()  # the style's way to orbit, or with Shift to pan

    def _finish(self, keep: bool) -> str:
        (self.editor.commit if keep else self.editor.cancel)()
        self._gesture = self._pressed_at = None
        return ""

    # The keys

    def _key(self) -> str | None:
        interactor, key = self._interactor, (self._interactor.GetKeySym() or "").lower()
        if self._gesture and key in ("x", "y", "z"):
            axis = "xyz".index(key)
            self._gesture.axis = None if self._gesture.axis == axis else axis
            return self._update_gesture()
        if key in ("escape", "return", "kp_enter"):
            self._box_armed = False
            return self._finish(keep=key != "escape")
        held = (
            ("ctrl+", interactor.GetControlKey()),
            ("alt+", interactor.GetAltKey()),
            ("shift+", interactor.GetShiftKey()),
        )
        action = self._keys.get("".join(name for name, down in held if down) + key)
        return action() if action and not self._gesture else None

    def _transform(self, kind: Callable[..., Gesture]) -> str:
        if not self.editor.selected.any():
            return "Select some handles first: click one, or press A or B."
        self._playback.playing = False
        self._gesture = kind(self.editor, self.scene.projection(), self._pixel, self.editor.pivot())
        return self._update_gesture()

    def _switch(self, method: str) -> str:
        self.session.set_method(method)
        return "Point at a face of the cage and press F, then drag its arrow."

    def _select(self, vertices: Ints) -> str:
        self.editor.select(vertices)
        return ""

    def _select_face(self) -> str:
        if (corners := self.scene.pick_face(self._pixel)) is None:
            return "Point at a face of the cage first."
        self.editor.select(corners, extend=bool(self._interactor.GetShiftKey()))
        return ""

    def _arm_box(self) -> str:
        self._box_armed = True
        return "Drag a box around some handles."

    def _cycle_mirror(self) -> str:
        self.editor.mirror = {None: 0, 0: 1, 1: 2, 2: None}[self.editor.mirror]
        return ""

    def _cycle_colours(self) -> str:
        names = list(COLOURINGS)
        self.session.colours = names[(names.index(self.session.colours) + 1) % len(names)]
        return ""

    def _toggle_help(self) -> str:
        self.scene.help.input = HINT if self.scene.help.input == HELP else HELP
        return ""

    def _reset(self) -> str:
        self.editor.reset()
        return "Back at rest. Ctrl+Z brings the pose back."

    def _frame_all(self) -> str:
        self.scene.frame_all()
        return ""

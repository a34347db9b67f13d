"""Playing a sequence of poses, with a slider."""

from collections.abc import Callable
from functools import partial

from .editing import Editor
from .scene import Scene


class Playback:
    """Its handlers answer as those of `Controls` do. `handle` runs one for the slider."""

    def __init__(
        self, editor: Editor, scene: Scene, handle: Callable[[Callable[[], str]], None]
    ) -> None:
        self._editor, self._handle, self._look, self.playing = editor, handle, None, False
        if len(editor.frames) > 1:
            slider = scene.plotter.add_slider_widget(
                self._slide,
                (0, len(editor.frames) - 1),
                value=0,
                pointa=(0.55, 0.035),
                pointb=(0.96, 0.035),
                color="white",
                interaction_event="always",
                slider_width=0.025,
                tube_width=0.005,
            )
            slider.SetAnimationModeToJump()
            self._look = look = slider.GetRepresentation()
            look.ShowSliderLabelOff()
            look.SetEndCapLength(0)
            look.SetSliderLength(0.015)
            look.GetSelectedProperty().SetColor(1.0, 0.65, 0.16)

    def _slide(self, value: float) -> None:
        if self._look:  # PyVista also calls this while it makes the slider
            self.playing = False
            self._handle(partial(self.go_to, round(value)))

    def show_frame(self) -> None:
        if self._look:
            self._look.SetValue(self._editor.frame)

    def toggle(self) -> str:
        if not self._look:
            return "There is only one pose, so nothing to play."
        self.playing = not self.playing
        return ""

    def tick(self) -> str | None:
        return self.go_to(self._editor.frame + 1) if self.playing else None

    def go_to(self, frame: int) -> str:
        self._editor.go_to(frame)
        return ""

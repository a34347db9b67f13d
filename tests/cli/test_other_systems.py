"""What can be simulated of Windows and macOS."""

import mmap
import os
import sys

import pytest

import mvdeform as mv
from mvdeform import batch, cli

from common import run_job, saved
from shapes import CUBE, QUADS, cube, obj_text, scatter


def test_another_name_for_an_input_is_no_output(tmp_path):
    model = saved(tmp_path, "model.obj", obj_text(CUBE, QUADS))
    os.link(model, tmp_path / "Model.obj")  # as on a disk that ignores case
    with pytest.raises(mv.Error, match="also an input"):
        run_job(model=model, cage=model, poses=model, output=tmp_path / "Model.obj")


def test_outputs_that_differ_in_case_collide_on_macos(tmp_path, monkeypatch):
    model = saved(tmp_path, "model.obj", obj_text(CUBE, QUADS))
    jobs = [
        batch.Job(model=model, cage=model, poses=model, output=tmp_path / name)
        for name in ("É.obj", "e\u0301.obj")
    ]
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(mv.Error, match="same output"):
        batch.run(jobs)


def test_windows_does_not_map_a_binding_that_fits_in_memory(tmp_path, monkeypatch):
    mv.bind(scatter(5), cube()).save(tmp_path / "a.mvd")
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delattr(mmap, "mmap")
    assert (mv.Binding.load(tmp_path / "a.mvd").deform(CUBE) == scatter(5)).all()


def test_windows_leaves_patterns_to_us(tmp_path, monkeypatch):
    seen = {}
    monkeypatch.setattr(
        type(cli.typer.main.get_command(cli.app)), "main", lambda _, **options: seen.update(options)
    )
    cli.main()
    assert seen["windows_expand_args"] is False

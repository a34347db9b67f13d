"""Running the product as a user does."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mvdeform as mv
from mvdeform import formats
from mvdeform.errors import collecting_warnings
from mvdeform.jobs import Job, Model, Plan

from shapes import AFFINE, CUBE, QUADS, SHIFT, bent, obj_text

ROOT = Path(__file__).parents[1]
FIXTURES = Path(__file__).parent / "fixtures"


def python(*arguments, cwd=None, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command,
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env=os.environ | environment,
        timeout=600,
    )


def script(code, **options):
    """Run code in a new interpreter that can import `shapes`, and return what it prints."""
    done = python("-c", code, PYTHONPATH=str(ROOT / "tests"), **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def cli(*arguments, status=0, **options):
    done = python("-m", "mvdeform", *arguments, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def needs_drawing():
    from mvdeform.viewer.display import require_drawing  # the viewer needs more than NumPy

    try:
        require_drawing(window=False)
    except mv.Error as error:
        pytest.skip(str(error))


def run_job(**settings):
    """What `mvdeform deform` does, in this process. Returns the warnings."""
    with collecting_warnings() as warnings:
        plan = Plan(Job(**settings))
        Model(plan, cache=False).write(plan)
    return warnings


class Rig:
    """A box around a model's file, and poses of it with known effects."""

    def __init__(self, model, folder):
        self.model, self.folder = model, folder
        points = formats.read(model).points
        self.centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self.size = float(np.ptp(points, axis=0).max())
        self.cage = mv.Cage(self.centre + CUBE * self.size, QUADS)
        self.cage.save(folder / "rig-cage.obj")

    def rest(self, points):
        return points

    def affine(self, points):
        return points @ AFFINE.T + SHIFT * self.size

    def bend(self, points):
        return self.centre + self.size * bent((points - self.centre) / self.size)

    def run(self, move, name=None, **settings):
        pose, output = self.folder / "rig-pose.obj", self.folder / "out" / (name or self.model.name)
        pose.write_text(obj_text(move(self.cage.vertices), QUADS))
        self.warnings = run_job(
            model=self.model,
            cage=self.folder / "rig-cage.obj",
            poses=pose,
            output=output,
            **settings,
        )
        return output

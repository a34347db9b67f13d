"""These tests run inside Blender, as the package `bpy`, with the built zip installed."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile

import pytest

from common import ROOT

RESOURCES = tempfile.mkdtemp()
atexit.register(shutil.rmtree, RESOURCES, ignore_errors=True)
os.environ["BLENDER_USER_RESOURCES"] = RESOURCES


@pytest.fixture(scope="session")
def extension():
    import bpy

    archive = os.path.join(RESOURCES, "mvdeform.zip")
    subprocess.run([sys.executable, ROOT / "blender_addon" / "build.py", "-o", archive], check=True)
    bpy.ops.extensions.package_install_files(
        filepath=archive, repo="user_default", enable_on_install=True
    )
    return sys.modules["bl_ext.user_default.mvdeform"]


@pytest.fixture(autouse=True)
def empty_scene(extension):
    import bpy

    bpy.ops.wm.read_homefile(use_empty=True)

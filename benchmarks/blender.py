"""The add-on against Mesh Deform, at 100,000 vertices and a cage of 162.

Run it with the package `bpy`. With numba installed beside it, both back ends are measured.
"""

import importlib.util
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import numpy_alone, seconds, show


def main(folder: str) -> None:
    os.environ["BLENDER_USER_RESOURCES"] = folder
    import bpy

    archive, build = (
        os.path.join(folder, "mvdeform.zip"),
        Path(__file__).parents[1] / "blender_addon/build.py",
    )
    subprocess.run([sys.executable, build, "-o", archive], check=True)
    bpy.ops.extensions.package_install_files(
        filepath=archive, repo="user_default", enable_on_install=True
    )
    bpy.ops.mesh.primitive_uv_sphere_add(segments=400, ring_count=250, radius=0.8)
    model = bpy.context.object
    bpy.ops.mesh.primitive_ico_sphere_add(subdivisions=3)
    cage = bpy.context.object

    def pose() -> None:
        for vertex in cage.data.vertices:
            vertex.co.x += 0.01 * vertex.co.z**2
        cage.data.update()
        bpy.context.view_layer.update()

    def peer_bind() -> None:
        model.modifiers.new("Peer", "MESH_DEFORM").object = cage
        with bpy.context.temp_override(object=model):
            bpy.ops.object.meshdeform_bind(modifier="Peer")

    peer = seconds(peer_bind), seconds(pose, 30)
    model.modifiers.clear()
    model.select_set(True)
    with numpy_alone():
        show("Bind with NumPy alone", seconds(bpy.ops.mvdeform.bind, 2), peer[0], "Mesh Deform")
    if importlib.util.find_spec("numba"):
        show("Bind with numba", seconds(bpy.ops.mvdeform.bind, 4), peer[0], "Mesh Deform")
    show("One pose", seconds(pose, 30), peer[1], "Mesh Deform")

    def bind_anew(method: str) -> None:
        cage.scale *= 1.0001  # so that the solve counts
        bpy.ops.mvdeform.bind(method=method)

    for method in ("harmonic", "smooth"):
        show(f"Bind with {method}", seconds(partial(bind_anew, method), 3), peer[0], "Mesh Deform")
    bpy.ops.mvdeform.bind(method="hermite")
    show("One pose with Hermite", seconds(pose, 30), peer[1], "Mesh Deform")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)

"""Bind in Blender and render before and after: `python examples/blender_render.py PICTURE`.

Run it with the package `bpy`, after installing the extension.
"""

import sys
from pathlib import Path

import bpy


def add_monkey(x: float, bend: float) -> None:
    bpy.ops.mesh.primitive_monkey_add(location=(x, 0, 0), rotation=(0, 0, 0.35))
    model = bpy.context.object
    bpy.ops.mvdeform.create_cage(faces=90)
    cage = bpy.context.object
    bpy.ops.mvdeform.bind(method="hermite")
    model.modifiers.new("Smooth", "SUBSURF").render_levels = 2
    model.data.shade_smooth()
    for vertex in cage.data.vertices:
        vertex.co.z += bend * (vertex.co.x**2 * 0.45 - max(-vertex.co.z, 0) * 0.5)

    wire = bpy.data.objects.new("Wire", cage.data.copy())
    wire.location = cage.location
    wire.modifiers.new("Wire", "WIREFRAME").thickness = 0.012
    wire.modifiers["Wire"].use_even_offset = False
    bpy.context.collection.objects.link(wire)
    for obj, colour in ((model, (0.9, 0.45, 0.12, 1)), (wire, (0.02, 0.1, 0.3, 1))):
        material = bpy.data.materials.new(obj.name)
        material.use_nodes = True
        material.node_tree.nodes["Principled BSDF"].inputs["Base Color"].default_value = colour
        obj.data.materials.append(material)


def main(picture: Path) -> None:
    bpy.ops.wm.read_homefile(use_empty=True)
    add_monkey(-1.8, 0)
    add_monkey(1.8, 1)
    bpy.ops.object.light_add(type="SUN", rotation=(0.9, 0.2, -0.5))
    bpy.context.object.data.energy, bpy.context.object.data.angle = 2.5, 0.6
    bpy.ops.object.camera_add(location=(0, -14, 1.5), rotation=(1.465, 0, 0))
    scene = bpy.context.scene
    scene.camera, scene.world = bpy.context.object, bpy.data.worlds.new("Grey")
    scene.camera.data.lens, scene.world.color = 66, (0.5, 0.5, 0.5)
    scene.view_settings.view_transform = "Standard"
    scene.render.engine, scene.cycles.samples, scene.cycles.use_denoising = "CYCLES", 24, False
    scene.render.resolution_x, scene.render.resolution_y = 800, 400
    scene.render.use_stamp_filename = False
    scene.render.filepath = str(picture.resolve().with_suffix(""))
    scene.render.image_settings.file_format = "JPEG"
    bpy.ops.render.render(write_still=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

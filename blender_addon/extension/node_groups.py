"""The two node groups: one applies the matrix, one turns a handle into normal offsets.

The stored data is two hidden meshes of loose vertices:

- Weights, a vertex for each of the model's, at rest or at zero. `w0`, `w1`, ... hold three
  columns each.
- Controls, a vertex for each column, at its rest value in the bind space: the model's own space
  times the linear map `space`. A normal's vertex also names its `face`, its triangle's `area`
  and its corners `a`, `b`, `c`. A corner past the cage's vertices is the centre of that face.
  A borrowed column's triangle has three equal corners, so only its face's offset moves it.
"""

from collections.abc import Callable
from typing import Any

import bpy
from bpy.types import Modifier

from .graph import Graph, Socket

VERSION = 1
DEFORM, HANDLE = "Mean Value Deform", "Normal Handle"
OFFSETS = "mvdeform_normal_offset"  # on the cage's faces, in its own space
MISMATCH = "mvdeform_counts"  # on a model left undeformed: the counts that reached the modifier


def kind_of(modifier: Modifier) -> str | None:
    group = getattr(modifier, "node_group", None)
    return group.get("mvdeform_kind") if group else None


def node_group(kind: str) -> Any:
    """Found by its marks, since names change."""
    for group in bpy.data.node_groups:
        if (group.get("mvdeform_kind"), group.get("mvdeform_version"), group.library) == (
            kind,
            VERSION,
            None,
        ):
            return group
    build: Callable[[Graph], Socket] = {DEFORM: _deform, HANDLE: _handle}[kind]
    graph = Graph(kind)
    group = graph.finish(build(graph))
    group["mvdeform_kind"], group["mvdeform_version"] = kind, VERSION
    return group


def input_place(modifier: Modifier, name: str) -> tuple[Any, str]:
    """What owns a modifier's input, and its path there. After Blender 5.0 inputs moved."""
    key = modifier.node_group.interface.items_tree[name].identifier
    if hasattr(modifier, "properties"):
        return getattr(modifier.properties.inputs, key), "value"
    return modifier, f'["{key}"]'


def get_input(modifier: Modifier, name: str) -> Any:
    owner, path = input_place(modifier, name)
    return owner.value if path == "value" else owner.get(path[2:-2])


def set_inputs(modifier: Modifier, values: dict[str, Any]) -> None:
    for name, value in values.items():
        owner, path = input_place(modifier, name)
        if isinstance(value, tuple):
            get_input(modifier, name)[:] = value
        elif path == "value":
            owner.value = value
        else:
            owner[path[2:-2]] = value
    modifier.id_data.update_tag()


def remove_modifier(modifier: Modifier, *pointers: str) -> None:
    """Newer Blenders would go on counting the modifier as a user of the objects it points to."""
    set_inputs(modifier, dict.fromkeys(pointers))
    modifier.id_data.modifiers.remove(modifier)


def _object(g: Graph, socket: Socket, space: str = "ORIGINAL") -> Any:
    return g.node("GeometryNodeObjectInfo", socket, transform_space=space).outputs


def _deform(g: Graph) -> Socket:
    cage = _object(g, g.parameter("Cage", "Object", "The cage that the mesh follows"), "RELATIVE")
    strength = g.parameter(
        "Strength",
        "Float",
        "How far the mesh follows the cage",
        default_value=1.0,
        min_value=0.0,
        max_value=1.0,
        subtype="FACTOR",
    )
    group = g.parameter("Vertex Group", "String", "The vertex group that limits the effect")
    weights, controls = (
        _object(g, g.parameter(name, "Object", "Stored by binding", hide_in_modifier=True))[
            "Geometry"
        ]
        for name in ("Weights", "Controls")
    )

    def stored(name: str, kind: str = "INT") -> Socket:
        return g.sample(controls, g.attribute(name, kind), 0, kind)

    def size(geometry: Socket, domain: str = "Point") -> Socket:
        return g.node("GeometryNodeAttributeDomainSize", geometry).outputs[f"{domain} Count"]

    space, vertex_count = stored("space", "FLOAT4X4"), stored("cage_vertices")
    moves, mean = _control_moves(
        g, controls, cage, space, vertex_count, stored("cage_scale", "FLOAT")
    )
    product = _product(g, weights, moves, g.math("CEIL", g.math("DIVIDE", size(controls), 3)))
    offset = g.turn(g.value("FunctionNodeInvertMatrix", space), g.vector("ADD", product, mean))
    mask = g.node("GeometryNodeInputNamedAttribute", group, data_type="FLOAT").outputs
    share = g.math("MULTIPLY", strength, g.choose("FLOAT", mask["Exists"], mask["Attribute"], 1.0))
    moved = g.value(
        "GeometryNodeSetPosition", g.geometry, None, None, g.vector("SCALE", offset, share)
    )

    counts = size(g.geometry), size(cage["Geometry"]), size(cage["Geometry"], "Face")
    bound = size(weights), vertex_count, stored("cage_faces")
    mismatch = False
    for subject, now, then in zip(
        ("Mesh vertices", "Cage vertices", "Cage faces"), counts, bound, strict=True
    ):
        differs = g.whole("NOT_EQUAL", now, then)
        if hasattr(bpy.types, "GeometryNodeWarning"):  # from Blender 4.3 on
            differs = g.value(
                "GeometryNodeWarning",
                differs,
                g.text(f"{subject} changed from ", then, " to ", now, ". Bind again"),
            )
        mismatch = g.value("FunctionNodeBooleanMath", mismatch, differs, operation="OR")
    marked = g.store(g.geometry, MISMATCH, g.value("ShaderNodeCombineXYZ", *counts), "FLOAT_VECTOR")
    return g.choose("GEOMETRY", mismatch, marked, moved)


def _control_moves(
    g: Graph, controls: Socket, cage: Any, space: Socket, vertex_count: Socket, cage_scale: Socket
) -> tuple[Socket, Socket]:
    """The controls with their moves, less the vertices' mean move, as positions; and that mean.

    Taking the mean out keeps float32 exact when the whole cage travels.
    """
    index, position = g.value("GeometryNodeInputIndex"), g.value("GeometryNodeInputPosition")
    mesh, is_vertex = cage["Geometry"], g.whole("LESS_THAN", index, vertex_count)

    def posed(node: Socket) -> Socket:
        centre = g.sample(mesh, position, g.math("SUBTRACT", node, vertex_count), domain="FACE")
        return g.turn(
            space,
            g.choose(
                "VECTOR",
                g.whole("LESS_THAN", node, vertex_count),
                g.sample(mesh, position, node),
                centre,
            ),
        )

    def statistic(name: str, field: Socket, kind: str, selection: Socket = None) -> Socket:
        return g.node(
            "GeometryNodeAttributeStatistic", controls, selection, field, data_type=kind
        ).outputs[name]

    move = g.vector("SUBTRACT", posed(index), position)
    mean = statistic("Mean", move, "FLOAT_VECTOR", is_vertex)

    a, b, c = (posed(g.attribute(name, "INT")) for name in "abc")
    cross = g.vector("CROSS_PRODUCT", g.vector("SUBTRACT", b, a), g.vector("SUBTRACT", c, a))
    # A mirrored cage has a negative volume, and its faces wind inward.
    volume = statistic(
        "Sum", g.vector("DOT_PRODUCT", g.vector("SUBTRACT", a, posed(0)), cross), "FLOAT"
    )
    growth = g.math(
        "DIVIDE", g.vector("LENGTH", cross), g.math("MULTIPLY", g.attribute("area", "FLOAT"), 2)
    )
    normal = g.vector(
        "SCALE",
        g.vector("NORMALIZE", cross),
        g.math("MULTIPLY", g.math("SQRT", growth), g.math("SIGN", volume)),
    )
    offset = g.sample(mesh, g.attribute(OFFSETS), g.attribute("face", "INT"), domain="FACE")
    offset = g.vector("DIVIDE", g.turn(space, g.turn(cage["Transform"], offset)), cage_scale)
    turned = g.vector("SUBTRACT", g.vector("ADD", normal, offset), position)
    moves = g.choose("VECTOR", is_vertex, g.vector("SUBTRACT", move, mean), turned)
    return g.value("GeometryNodeSetPosition", controls, None, moves), mean


def _product(g: Graph, weights: Socket, moves: Socket, triples: Socket) -> Socket:
    """The matrix times the moves, as a field. Three dot products beat Blender's matrix nodes."""
    start, end = g.node("GeometryNodeRepeatInput"), g.node("GeometryNodeRepeatOutput")
    start.pair_with_output(end)
    end.repeat_items.clear()
    end.repeat_items.new("INT", "Triple")
    end.repeat_items.new("VECTOR", "Sum")
    g.connect(triples, start.inputs["Iterations"])
    triple, position = start.outputs["Triple"], g.value("GeometryNodeInputPosition")
    three = [g.sample(moves, position, g.math("MULTIPLY_ADD", triple, 3, i)) for i in range(3)]
    axes = zip(*(g.node("ShaderNodeSeparateXYZ", move).outputs for move in three), strict=True)
    columns = g.attribute(g.text("w", triple))
    term = [
        g.vector("DOT_PRODUCT", columns, g.value("ShaderNodeCombineXYZ", *axis)) for axis in axes
    ]
    g.connect(
        g.vector("ADD", start.outputs["Sum"], g.value("ShaderNodeCombineXYZ", *term)),
        end.inputs["Sum"],
    )
    g.connect(g.math("ADD", triple, 1), end.inputs["Triple"])
    return g.sample(weights, end.outputs["Sum"], g.value("GeometryNodeInputIndex"))


def _handle(g: Graph) -> Socket:
    """The handle's turn and scale since its rest act on the normals of the marked faces."""
    handle = g.parameter(
        "Handle", "Object", "The empty whose rotation and scale act on the normals"
    )
    faces = g.parameter("Faces", "String", "The face attribute that marks where the handle acts")
    rest = g.parameter("Rest", "Rotation", "The handle's rotation at which it has no effect")
    normal = g.value("GeometryNodeInputNormal")
    at_rest = g.value(
        "FunctionNodeRotateVector", normal, g.value("FunctionNodeInvertRotation", rest)
    )
    change = g.vector(
        "SUBTRACT", g.turn(_object(g, handle, "RELATIVE")["Transform"], at_rest), normal
    )
    # A deleted handle has no effect.
    exists = g.math("GREATER_THAN", g.vector("LENGTH", _object(g, handle)["Scale"]), 0)
    share = g.math("MULTIPLY", exists, g.attribute(faces, "FLOAT"))
    return g.store(
        g.geometry,
        OFFSETS,
        g.vector("MULTIPLY_ADD", change, share, g.attribute(OFFSETS)),
        "FLOAT_VECTOR",
        "FACE",
    )

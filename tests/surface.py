"""What programs may rely on, as lines of text. A release's lines are kept in fixtures/.

`python tests/surface.py` prints today's. Adding to the product only ever adds lines.
"""

import dataclasses
import inspect

import numpy as np

import mvdeform as mv

from shapes import CUBE, cube


def is_ours(value):
    """A function or class, and no alias of a type."""
    return value.__module__.startswith("mvdeform")


def _call(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    required = sum(p.default is p.empty for p in parameters)
    yield from (f"{name} needs at most {count} arguments" for count in range(required, 5))
    for place, p in enumerate(parameters):
        if not p.name.startswith("_"):
            yield f"{name} takes {p.name}"
            if p.kind is p.POSITIONAL_OR_KEYWORD:
                yield f"{name} takes {p.name} in place {place}"
            if p.default is not p.empty:
                yield f"{name} has {p.name}={p.default!r}"


def _members(name, value):
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    for member in {*dir(value), *(field.name for field in fields)}:
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.ismethod(method := getattr(value, member)):
                yield from _call(f"{name}.{member}", method)


def _command(name, command):
    for p in command.params:
        for flag in p.opts:
            yield f"{name} {flag}"
            if not p.required:
                yield f"{name} {flag} is optional"
            if isinstance(p.default, str | int | float):
                yield f"{name} {flag} is {p.default}"
            if getattr(p, "multiple", False):
                yield f"{name} {flag} may be repeated"
    for word, child in getattr(command, "commands", {}).items():
        yield f"{name} {word}"
        yield from _command(f"{name} {word}", child)


def library():
    import typer

    from mvdeform import batch, cli, transfinite, viewer

    for module in (mv, batch, transfinite, viewer):
        for member in module.__all__:
            name, value = f"{module.__name__}.{member}", getattr(module, member)
            yield name
            if inspect.isclass(value) and issubclass(value, Exception):
                yield from (f"{name} is a {base.__name__}" for base in value.__mro__[1:-1])
            elif value is not mv.Binding and value is not batch.Result and is_ours(value):
                yield from _call(name, value)
    report = mv.check(np.zeros((1, 3)), cube(), CUBE)
    instances = {
        "Cage": cube(),
        "Binding": mv.bind(np.zeros((1, 3)), cube()),
        "Result": batch.Result(""),
        "report": report,
        "interpolant": transfinite.weight_function(transfinite.interval(0, 1)),
    }
    for name, value in instances.items():
        yield from _members(name, value)
    for part in ("cage", "model", "pose"):
        yield from (f"report.{part}.{key}" for key in vars(getattr(report, part)))
    yield from _command("mvdeform", typer.main.get_command(cli.app))


def blender():
    import bpy

    for name in dir(bpy.ops.mvdeform):
        yield f"bpy.ops.mvdeform.{name}"
        for p in getattr(bpy.ops.mvdeform, name).get_rna_type().properties[1:]:
            yield f"bpy.ops.mvdeform.{name} has {p.identifier}={p.default!r}"
            for item in getattr(p, "enum_items", ()):  # files store the number
                yield f"bpy.ops.mvdeform.{name} {p.identifier} {item.value} is {item.identifier}"


if __name__ == "__main__":
    print(*sorted(set(library())), sep="\n")

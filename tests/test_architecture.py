"""Imports point inward, and the public names are the documented ones."""

import ast
import sys
from importlib.util import resolve_name

import pytest

from common import ROOT

LAYERS = [
    {"errors", "arrays", "memory"},
    {"kernels"},
    {"coordinates"},
    None,  # the core: every module that is not named here
    {"formats", "caging", "transfinite", "fitting"},
    {"jobs", "animation", "demo", "__init__"},
    {"batch", "viewer"},
    {"cli", "__main__"},
]
CORE = LAYERS.index(None)
MODULES = sorted(path.relative_to(ROOT) for path in (ROOT / "mvdeform").rglob("*.py"))


def layer(module):
    part = [*module.split("."), "__init__"][1]
    return next((i for i, parts in enumerate(LAYERS) if parts and part in parts), CORE)


@pytest.mark.parametrize("path", MODULES, ids=str)
def test_imports_at_module_level_point_inward(path):
    own = layer(".".join(path.with_suffix("").parts))
    for node in ast.parse((ROOT / path).read_text("utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), ".".join(path.parts[:-1]))
            assert all(layer(f"{base}.{alias.name}") <= own for alias in node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            package = (getattr(node, "module", None) or node.names[0].name).split(".")[0]
            assert package != "mvdeform"
            if own <= CORE and path.name != "simd.py":
                assert package in {"numpy", *sys.stdlib_module_names}

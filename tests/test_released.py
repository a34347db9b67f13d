"""Programs written for a release keep working."""

import pytest

import mvdeform as mv
from mvdeform import batch, transfinite, viewer

import surface
from common import FIXTURES, ROOT


def test_nothing_that_was_released_is_lost():
    released = set((FIXTURES / "released.txt").read_text("utf-8").splitlines())
    assert sorted(released - set(surface.library())) == []


@pytest.mark.parametrize(
    "module", [mv, batch, transfinite, viewer], ids=lambda module: module.__name__
)
def test_every_public_name_is_documented(module):
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert [
        name for name in module.__all__ if f"`{name}" not in manual and f".{name}" not in manual
    ] == []

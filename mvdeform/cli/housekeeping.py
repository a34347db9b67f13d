"""The commands `demo` and `cache`."""

from pathlib import Path
from typing import Annotated

import typer

from ..cache import Cache
from ..errors import Error, byte_size, counted

cache = typer.Typer(help="Look at the cache of bindings, or empty it.", no_args_is_help=True)


@cache.command()
def info() -> None:
    """Show where the cache is and how much it holds."""
    store = Cache()
    sizes = [status.st_size for _, status in store.entries()]
    print(f"Folder:  {store.folder}")
    print(f"Entries: {len(sizes)}")
    print(f"Size:    {byte_size(sum(sizes))} of {byte_size(store.limit)}")


@cache.command()
def clear() -> None:
    """Delete all cached bindings."""
    store = Cache()
    count = len(store.entries())
    store.shrink(0)
    if left := store.entries():
        raise Error(
            f"Cannot delete {left[0][0]}. Check the permissions, and that no program is using it."
        )
    print(f"Deleted {counted(count, 'binding')} from {store.folder}")


def demo(
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FOLDER", help="Where to write. The default is mvdeform-demo."
        ),
    ] = None,
    name: Annotated[
        str, typer.Option("--model", metavar="NAME", help="The model: fish, cactus or vase.")
    ] = "fish",
) -> None:
    """Deform a bundled model, and say what was written."""
    from ..demo import write_demo

    model, cage, pose, result = write_demo(name, output or Path("mvdeform-demo"))
    print(f"Wrote the model, its cage and a pose:\n  {model}\n  {cage}\n  {pose}")
    print(f"Wrote the deformed model:\n  {result}")
    print(f"The same by hand:\n  mvdeform deform {model} --cage {cage} --pose {pose} -o {result}")

"""Reading and writing files, with errors that users can act on and nothing half written."""

import errno
import os
import shutil
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from ..errors import Error

PathLike: TypeAlias = str | os.PathLike[str]
PARTIAL_PREFIX = ".mvdeform-partial-"

_REMEDIES = {
    errno.ENOENT: "Check the path.",
    errno.ENOTDIR: "Check the path.",
    errno.EEXIST: "A file stands where the path needs a folder.",
    errno.EISDIR: "Give a file's name, not a folder's.",
    errno.EACCES: "Check the permissions, or use another place.",
    errno.EPERM: "Check the permissions, or use another place.",
    errno.EROFS: "Use another place.",
    errno.ENOSPC: "Free some disk space, or use another disk.",
    errno.EFBIG: "Use another disk, or raise the limit on file sizes.",
    errno.ENOMEM: "Raise the limit on this process's address space.",
}


class FileError(Error, OSError):
    """A file could not be read or written."""


@contextmanager
def explained(verb: str, path: PathLike) -> Iterator[None]:
    """Turn the system's errors into ours."""
    try:
        yield
    except FileError:
        raise
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "")
        raise FileError(
            f"Cannot {verb} {path}: {error.strerror or error}. {remedy}".strip()
        ) from None


def read_bytes(path: PathLike) -> bytes:
    with explained("read", path):
        return Path(path).read_bytes()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path beside `path`, renamed to it if the block ends well.

    Missing folders are made, and a link is written through.
    """
    target = Path(os.path.realpath(path))
    partial = target.with_name(f"{_partial_stem(target)}.{uuid.uuid4().hex[:12]}.part")
    with explained("write", path):
        if target.exists() and not target.is_file():
            raise OSError(errno.EISDIR, "it is not a regular file")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            with suppress(FileNotFoundError):
                shutil.copymode(target, partial)
            os.replace(partial, target)
        finally:
            with suppress(OSError):
                partial.unlink()


def write_bytes(path: PathLike, data: bytes | bytearray) -> None:
    with replacing(path) as partial:
        partial.write_bytes(data)


def _partial_stem(target: Path) -> str:
    return f"{PARTIAL_PREFIX}{zlib.crc32(os.fsencode(target.name)):08x}"


def remove_partials(targets: Iterable[Path]) -> None:
    """Delete what killed writers of these files left behind."""
    stems = {target.with_name(_partial_stem(target)) for target in targets}
    for folder in {stem.parent for stem in stems}:
        with suppress(OSError):
            for partial in folder.glob(f"{PARTIAL_PREFIX}*.part"):
                if partial.with_suffix("").with_suffix("") in stems:
                    partial.unlink()


def identity(path: PathLike) -> str:
    """The same text for every way to name one place."""
    return os.path.normcase(os.path.realpath(path))


def refuse_overwriting(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    taken = set(map(identity, inputs))
    for output in outputs:
        if identity(output) in taken:
            raise Error(
                f"The output {output} is also an input, and would be overwritten. Give it another "
                "name."
            )

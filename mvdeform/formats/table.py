"""Points as a text table: a row each, with or without a header."""

import re
from pathlib import Path

import numpy as np

from ..core.arrays import Floats, Ints, lengths
from ..core.files import read_bytes, write_bytes
from .mesh_file import NORMALS, Deformation, MeshFile
from .numbers import parse_number, rows_text
from .text import Text, decoded

_NUMERIC = r"[-+\u2212]?[.,]?\d[-+\d.,eEdD]*|[-+]?(?i:nan|inf)"
_SPREADSHEET_ERROR = rb"#(?:N/A|[A-Z][A-Z/0]+[!?])"
_POSITION_NAMES = (("x", "y", "z"), ("points:0", "points:1", "points:2"))
_NORMAL_NAMES = (("nx", "ny", "nz"), ("normals:0", "normals:1", "normals:2"))


class TableFile(MeshFile):
    suffixes = (".txt", ".xyz", ".csv", ".tsv", ".pts")

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        data = read_bytes(path)
        self._delimiter = _delimiter(decoded(path, data)[0])
        self._text = text = Text(path, data, separators=self._delimiter + b'"')
        if error := re.search(_SPREADSHEET_ERROR, text.data):  # it would pass for a comment
            raise text.error_at(
                error.start(), f"{error[0].decode()} is not a number. Correct that cell."
            )
        self._cells = self._cell_numbers()
        first = next((line for line in range(len(text.lines)) if self._is_data(line)), None)
        if first is None:
            raise self.error("It has no row of numbers. Give x, y and z, one point to a line.")
        self._rows = text.lines[first:]
        width = int(self._cells[self._rows[0] :].max()) + 1
        names = self._names(first - 1) if first else self._names_in_comment()
        if not self._delimiter:
            text.require(
                text.sizes[first:] == text.sizes[first],
                self._rows,
                "This row has another number of columns than the first.",
            )

        named = [
            [names[name] for name in group]
            for group in _POSITION_NAMES
            if names.keys() >= set(group)
        ]
        self._words = self._columns(named[0] if named else [0, 1, 2])
        self.points = text.floats(self._words)
        if (
            not named
            and width > 3
            and len(self.points) > 2
            and (np.diff(self.points[:, 0]) == 1).all()
        ):
            raise text.error(
                self._rows[0],
                "The first column may be x or may number the rows. Add a header that names the "
                "columns x, y and z.",
            )
        self._normal_words = self._find_normals(names, bool(named), width)
        if self._normal_words is not None:
            self.extras.add(NORMALS)
        if width > (3 if self._normal_words is None else 6):
            self.extras.add("further columns")

    def _cell_numbers(self) -> Ints:
        """The column of every word."""
        text = self._text
        counts: Ints = np.arange(len(text.starts))
        before = text.lines
        if self._delimiter:
            quotes = np.flatnonzero(text.bytes == ord('"'))
            marks = np.flatnonzero(text.bytes == self._delimiter[0])
            marks = marks[np.searchsorted(quotes, marks) % 2 == 0]
            line_starts = np.r_[0, text.breaks][
                np.searchsorted(text.breaks, text.starts[text.lines])
            ]
            counts, before = (
                np.searchsorted(marks, text.starts),
                np.searchsorted(marks, line_starts),
            )
        return counts - np.repeat(before, text.sizes)

    def _is_data(self, line: int) -> bool:
        """Titles and headers may come first. A row with a typing error must not pass as one."""
        words = self._text.line(line)
        numbers = sum(
            parse_number(word) is not None or bool(re.fullmatch(_NUMERIC, word)) for word in words
        )
        return numbers >= 2 and 2 * numbers >= min(len(words), 6)

    def _names(self, line: int) -> dict[str, int]:
        """Columns by name, so that '//X' and 'x (mm)' count as 'x'."""
        cells = self._cells[self._text.lines[line] :]
        words = [re.sub(r"^/+|[(\[].*", "", word.lower()) for word in self._text.line(line)]
        return {word: int(cell) for word, cell in reversed(list(zip(words, cells, strict=False)))}

    def _names_in_comment(self) -> dict[str, int]:
        """numpy.savetxt writes its header as a comment."""
        comments = self._text.data[: self._text.starts[0]].lower().rpartition(b"#")[2]
        names = re.split(r"[\s,;]+", comments.decode(errors="replace").strip())
        return (
            {name: i for i, name in enumerate(names)} if len(names) == self._text.sizes[0] else {}
        )

    def _columns(self, columns: list[int]) -> Ints:
        """The (rows, 3) words in these columns."""
        found = []
        for column in columns:
            words = np.flatnonzero(self._cells[self._rows[0] :] == column) + self._rows[0]
            counts = np.bincount(
                np.searchsorted(self._rows, words, "right") - 1, minlength=len(self._rows)
            )
            self._text.require(
                counts == 1,
                self._rows,
                f"Column {column + 1} must hold exactly one number, without a decimal comma or a "
                "unit.",
            )
            found.append(words)
        return np.stack(found, axis=1)

    def _find_normals(self, names: dict[str, int], named: bool, width: int) -> Ints | None:
        for group in _NORMAL_NAMES:
            if names.keys() >= set(group):
                return self._columns([names[name] for name in group])
        if named or width != 6:
            return None
        try:
            words = self._columns([3, 4, 5])
            return words if (np.abs(lengths(self._text.floats(words)) - 1) < 2e-3).all() else None
        except ValueError:
            return None

    def write(self, path: Path, deformation: Deformation) -> None:
        write_bytes(
            path,
            self._text.with_points_moved(self._words, self.points, self._normal_words, deformation),
        )


def _delimiter(data: bytes) -> bytes:
    """What parts the cells of the last row, or nothing for blanks."""
    rows = [
        row
        for line in data[-65536:].splitlines()
        if re.search(rb"\d", row := line.partition(b"#")[0])
    ]
    row = rows[-1].strip() if rows else b""
    row = re.sub(rb'"[^"]*"', b'""', row)
    for delimiter in (b";", b"|"):
        if row.count(delimiter) >= 2:
            return delimiter
    if row.count(b",") >= 2 and not re.search(rb"\d,\d[-+\deE]*\s+[-+]?\d", row):
        return b","
    return b"\t" if row.count(b"\t") >= 2 and not re.search(rb"\t\s*\t|\d +[-+.\d]", row) else b""


def geometry_bytes(points: Floats, suffix: str) -> bytes:
    return rows_text({".csv": ",", ".tsv": "\t"}.get(suffix, " ").join(["%r"] * 3) + "\n", points)

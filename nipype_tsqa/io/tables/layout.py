"""Finding the delimiter, the header and the rows in a table's text."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from nipype_tsqa.errors import InputError
from nipype_tsqa.io.tables.cells import (
    is_missing,
    is_number,
    is_value,
    name_key,
    original_text,
    starts_like_data,
)
from nipype_tsqa.io.text import shorten

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces"}
_ONE_COLUMN = "\n"  # a delimiter that no line holds
_MAX_TITLE_LINES = 50
_QUOTED = re.compile(r'"[^"]*"')
_QUOTED_CELL = re.compile(r'(?<![^\n\t;,])"(?!\n)(?:[^"\t]|"")*+"(?![^\n\t;,])')
_TWO_WORDS = re.compile(r"(?<!\S)[^\W\d]\S* [^\W\d]")
_ENDS_IN_DECIMAL = re.compile(r"\s[-+]?\d+[.,]\d+$")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)


class Row(NamedTuple):
    """The cells of one line, and its number in the file counted from 1."""

    line: int
    cells: list[str]


def split_table(
    text: str, path: Path, required: Sequence[str], header: bool | None, typed: bool = False
) -> tuple[list[str], list[Row]]:
    """Split text into the columns' names and rows of as many cells (see `read_table`)."""
    if typed:
        lines = _join_quoted_lines(text)
        padding = "\t" * max(line.count("\t") for line in lines.values())
        padded = {number: line + padding * ("\t" in line) for number, line in lines.items()}
        return _split_lines(padded, path, required, header)
    try:
        return _split_lines(dict(enumerate(text.split("\n"), 1)), path, required, header)
    except InputError as error:
        # Only now, since two stray quotes would otherwise swallow the rows between them.
        joined = _join_quoted_lines(text)
        if len(joined) > text.count("\n"):
            raise
        try:
            return _split_lines(joined, path, required, header)
        except InputError:
            raise error from None


def _join_quoted_lines(text: str) -> dict[int, str]:
    """Give the lines by number, with spaces for the line breaks within quoted cells."""
    lines, number = {}, 1
    for line in _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", "\0"), text).split("\n"):
        lines[number] = line.replace("\0", " ")
        number += 1 + line.count("\0")
    return lines


def _split_lines(
    lines: dict[int, str], path: Path, required: Sequence[str], header: bool | None
) -> tuple[list[str], list[Row]]:
    lines = _without_blanks(lines, header)
    if lines and _EXCEL_HINT.fullmatch(lines[min(lines)]):
        del lines[min(lines)]
    if header is False or not required:
        lines = _without_comments(lines, header)
    if not any(line.strip("\t;, ") for line in lines.values()):
        raise InputError(f"{path} is empty. Fill it, or check the path.")

    delimiter = _find_delimiter(list(lines.values()), path, required, header)
    try:
        return _split_at(delimiter, lines, path, required, header)
    except InputError as error:
        # Typed tables mix tabs and spaces. That reading is safe only if no cell is empty, and
        # none may be a name of two words.
        if delimiter != "\t" or any(re.search(r"(^|\t) *\t", x.rstrip()) for x in lines.values()):
            raise
        try:
            names, rows = _split_at(" ", lines, path, required, header)
        except InputError:
            raise error from None
        if any(_TWO_WORDS.search(lines[row.line]) for row in rows):
            raise
        return names, rows


def _without_blanks(lines: dict[int, str], header: bool | None) -> dict[int, str]:
    """Drop blank lines, but not a row of empty cells between the samples of a recording."""
    filled = {number: line for number, line in lines.items() if line.strip()}
    if header or not filled:
        return filled
    first, last = min(filled), max(filled)
    n_tabs = lines[last].count("\t")
    return {
        number: line
        for number, line in lines.items()
        if number in filled or (first < number < last and 0 < n_tabs == line.count("\t"))
    }


def _without_comments(lines: dict[int, str], header: bool | None) -> dict[int, str]:
    """Drop lines that start with #, unless they are rows of a tab-separated table."""
    n_tabs = lines[max(lines)].count("\t") if lines and header else 0
    return {
        number: line
        for number, line in lines.items()
        if not line.lstrip().startswith("#")
        or starts_like_data(line.split()[0])
        or 0 < n_tabs == line.count("\t")
    }


def _split_at(
    delimiter: str, lines: dict[int, str], path: Path, required: Sequence[str], header: bool | None
) -> tuple[list[str], list[Row]]:
    rows = [Row(number, _cells(line, delimiter)) for number, line in lines.items()]
    filled = [row for row in rows if any(row.cells)] or rows
    start = _find_required(filled, required) if header is not False else None
    if start is None:
        start = _skip_title(filled, header)
    first = filled[start]
    by_position = not header
    if header is None:
        header = not any(map(is_number, first.cells)) and not all(map(_is_sample, first.cells))

    if header:
        names = _trimmed([original_text(cell) for cell in _uncommented(first.cells, required)])
        if delimiter == " " and first.cells[0] == "#" and len(names) > 1:
            del names[0]
        body = filled[start + 1 :]
    else:
        names = [str(n) for n in range(max(len(_trimmed(row.cells)) for row in filled[start:]))]
        body = filled[start:]
    if by_position or len(names) == 1:
        # Here a row is known only by its position, so an empty one is a missing sample.
        body = [row for row in rows if body and body[0].line <= row.line <= body[-1].line]
    if len(names) == 1:
        _refuse_gaps([first, *body] if header else body, path)
    return names, [_fitted(row, len(names), delimiter, path) for row in body]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    cells = line.split(delimiter)
    if '"' in line:
        separator = "\0" if delimiter == _ONE_COLUMN else delimiter
        reader = csv.reader(
            [line.strip(" ")], delimiter=separator, skipinitialspace=True, strict=True
        )
        with suppress(csv.Error):  # a stray quote, such as an inch mark, is text
            cells = next(reader)
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end > 1 and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _find_delimiter(
    lines: list[str], path: Path, required: Sequence[str], header: bool | None
) -> str:
    if required and header is not False:
        for delimiter in _DELIMITERS:
            rows = [Row(0, _cells(line, delimiter)) for line in lines[:_MAX_TITLE_LINES]]
            start = _find_required(rows, required)
            if start is not None:
                return delimiter if len(rows[start].cells) > 1 else _ONE_COLUMN
    if _is_column_of_numbers(lines, path, header):
        return _ONE_COLUMN
    sample = [_QUOTED.sub("x", line).strip(" ") for line in lines[-200:]]
    for delimiter in _DELIMITERS:
        if 2 * sum(delimiter in line for line in sample) >= len(sample):
            spaced = sample[-1].split()
            if delimiter == "," and len(spaced) > 1 and _has_decimal_commas(spaced):
                return " "
            return delimiter
    return _ONE_COLUMN


def _has_decimal_commas(words: list[str]) -> bool:
    """Tell "0,5 1,5 go" from "0,5,go left" and from "0, 5"."""
    return all(
        "," not in word or (is_number(word) and "," not in word[0] + word[-1]) for word in words
    )


def _is_column_of_numbers(lines: list[str], path: Path, header: bool | None) -> bool:
    """Tell whether each line under the leading text is one number, as "0,5" may or may not be."""
    stripped = [line.strip(" ") for line in lines]
    start = next((n for n, line in enumerate(stripped) if is_value(line)), len(lines))
    values = stripped[start:]
    if not values or not all(map(is_value, values)):
        return False
    above = _QUOTED.sub("x", stripped[start - 1]) if start else ""
    if "\t" in above or ";" in above or starts_like_data(above):
        return False
    with_comma = [value for value in values if "," in value]
    if not with_comma:
        return not (header and "," in above)
    if above:
        return "," not in above
    no_integer = re.compile(r"^-0,|,0[0-9]|[eE]")
    if len(with_comma) < len(values) or any(map(no_integer.search, values)):
        return True
    if ".tsv" in path.name.lower():
        return True
    raise InputError(
        f"{path}: a line such as {shorten(values[0])} is either one number with a decimal comma "
        "or two whole numbers. Use decimal points, or put tabs between the columns."
    )


def _is_sample(cell: str) -> bool:
    """Tell whether a cell above a column of numbers is one of them, if perhaps a broken one."""
    return is_value(cell) or starts_like_data(cell) or _ENDS_IN_DECIMAL.search(cell) is not None


def _uncommented(cells: list[str], required: Sequence[str]) -> list[str]:
    """Take off the # that NumPy and others put before a header."""
    return [cells[0].lstrip("# "), *cells[1:]] if required else cells


def _find_required(rows: list[Row], required: Sequence[str]) -> int | None:
    """Find the first row that holds every required name."""
    wanted = set(map(name_key, required))
    for index, row in enumerate(rows[:_MAX_TITLE_LINES] if wanted else []):
        if wanted <= {name_key(original_text(c)) for c in _uncommented(row.cells, required)}:
            return index
    return None


def _skip_title(rows: list[Row], header: bool | None) -> int:
    """Count the leading rows that are text and do not have the table's shape."""
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    has_columns = any(len(_trimmed(row.cells)) > 1 for row in rows)
    numeric = all(map(is_value, rows[-1].cells))

    def is_title(row: Row, below: Row) -> bool:
        if starts_like_data(row.cells[0]) or (row.cells[0] and is_missing(row.cells[0])):
            return False
        if has_columns and len(_trimmed(row.cells)) == 1:
            return True
        if numeric and width == 1 and _is_sample(row.cells[0]) and is_value(below.cells[0]):
            return False
        if header is False:
            is_data = any(map(is_number, row.cells)) or all(map(is_value, row.cells))
            return len(row.cells) != width or (numeric and not is_data)
        if header and any(map(is_number, below.cells)):
            return False  # the last line of text is the header, whatever its shape
        if width == 1:
            return numeric and not _is_sample(below.cells[0])
        return width not in (len(row.cells), len(_trimmed(row.cells)))

    start = 0
    while start + 1 < len(rows) and is_title(rows[start], rows[start + 1]):
        start += 1
    return start


def _refuse_gaps(rows: list[Row], path: Path) -> None:
    """Refuse a blank line within a single column, unless the whole file is double-spaced."""
    steps = [below.line - row.line for row, below in pairwise(rows)]
    if len(set(steps)) > 1 and all(is_value(row.cells[0]) for row in rows[1:]):
        line = rows[steps.index(max(steps))].line + 1
        raise InputError(
            f"{path}, line {line}: a line without a value in a single column may be a missing "
            "value or only a gap. Write n/a there, or delete the line."
        )


def _fitted(row: Row, width: int, delimiter: str, path: Path) -> Row:
    if len(row.cells) < width or any(row.cells[width:]):
        separated = f", separated by {_DELIMITERS[delimiter]}" if delimiter in _DELIMITERS else ""
        found = len(row.cells) if len(row.cells) < width else len(_trimmed(row.cells))
        raise InputError(
            f"{path}, line {row.line}: expected {width} cells{separated}, but found {found} in "
            f"{shorten(delimiter.join(row.cells))}. Put one tab between cells, and write n/a "
            "where a value is missing."
        )
    return Row(row.line, row.cells[:width])

"""Decoding text files, whichever editor or spreadsheet saved them."""

import codecs
import json
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from nipype_tsqa.errors import InputError
from nipype_tsqa.io.inflating import GZIP_SIGNATURE, InflateError, open_gzip

MAX_TEXT_BYTES = 256 * 2**20
"""The most that a text file may hold, after decompression."""

_LOGGER = logging.getLogger(__name__)

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BINARY_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a ZIP archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or an Office document",
    b"{\\rtf": "a rich-text document",
    b"version https://git-lfs": "a Git LFS pointer without its content",
}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19]")
# What other code pages look like when read as Windows-1252: an undefined byte, a run of
# accented letters, or a symbol inside a word.
_NOT_WESTERN = re.compile("\ufffd|[^\x00-\x7f]{4}|[A-Za-z][¡-¬¯±¹³¼-¿ƒ‡†‰]+[A-Za-z]")


def read_text(path: Path | str) -> str:
    """Read a text file, compressed with gzip or not.

    UTF-8, UTF-16 and UTF-32 are recognised with or without a byte-order mark. Anything else is
    read as Windows-1252, with a logged warning, provided that the result looks like Western text.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    str
        The text, with LF line ends and without a byte-order mark.

    Raises
    ------
    InputError
        If the file cannot be read, is not text, or is in another code page.
    """
    path = Path(path)
    content = _read_bytes(path)
    for signature, kind in _BINARY_FORMATS.items():
        if content.startswith(signature):
            raise InputError(f"{path} is {kind}. Give the content as plain UTF-8 text.")
    # Ctrl-Z ends files from DOS tools; CR CR LF comes from Python's csv module on Windows.
    text = _decode(content, path).replace("\ufeff", "").rstrip("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if match := _CONTROL_CHARACTER.search(text):
        raise InputError(
            f"{path} is not text: line {_line_of(match)} holds the character {match[0]!r}. "
            "Check the path, or save the file as UTF-8 text."
        )
    return text


def read_json(path: Path | str) -> dict[str, Any]:
    """Read a JSON object, in any encoding that `read_text` accepts.

    Raises
    ------
    InputError
        If the file is not one JSON object, or gives a key two different values.
    """

    def without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content: dict[str, Any] = {}
        for key, value in pairs:
            if key in content and content[key] != value:
                raise InputError(
                    f"{path} gives {key!r} twice, as {shorten(content[key])} and "
                    f"{shorten(value)}. Remove one of them."
                )
            content[key] = value
        return content

    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty. Fill it with a JSON object, or remove it.")
    try:
        # Not strict: converters copy tabs and line breaks from DICOM into strings.
        content = json.loads(text, object_pairs_hook=without_conflicts, strict=False)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        near = text[max(error.pos - 20, 0) : error.pos + 20].strip()
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON near {near!r} ({error.msg}). "
            "Check the commas, the double quotes and the decimal points there."
        ) from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not usable JSON ({error}). Correct the file.") from None
    if not isinstance(content, dict):
        raise InputError(
            f"{path} holds {shorten(content)}, not a JSON object. "
            'Write it as {"Name": value, ...}.'
        )
    return content


def read_toml(path: Path | str) -> dict[str, Any]:
    """Read a TOML file, in any encoding that `read_text` accepts.

    Raises
    ------
    InputError
        If the file is not valid TOML.
    """
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"{path} is not valid TOML: {error}, in {shorten(line)}. Write name = value, with "
            "text in straight quotes, true and false in lower case, and decimal points."
        ) from None


def shorten(value: Any, width: int = 60) -> str:
    """Give the `repr` of a value, cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            stream = open_gzip(file) if file.peek(2).startswith(GZIP_SIGNATURE) else file
            content = bytearray()
            while len(content) <= MAX_TEXT_BYTES and (chunk := stream.read(2**20)):
                content += chunk
    except FileNotFoundError:
        if path.is_symlink():
            raise InputError(
                f"{path} is a link without content. In a DataLad dataset, run `datalad get` on it."
            ) from None
        raise InputError(f"{path} does not exist. Check the path.") from None
    except (EOFError, InflateError) as error:
        raise InputError(f"{path} is truncated or corrupt ({error}). Copy it again.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} holds more than {MAX_TEXT_BYTES // 2**20} MiB, the limit for a text file. "
            "Check that it is the file you meant."
        )
    return bytes(content)


def _decode(content: bytes, path: Path) -> str:
    encoding = _marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} starts as {encoding.upper()} but byte {error.start} is not. "
                "Check the path, or save the file as UTF-8 text."
            ) from None
    text = content.decode("cp1252", errors="replace")
    if _CONTROL_CHARACTER.search(text):
        return text  # binary: the caller says so
    # Valid UTF-8 beside the invalid bytes means two encodings in one file.
    mixed = re.search("[ÂÃ][\xa0-\xbf]|â€", text)
    if match := mixed or _NOT_WESTERN.search(text):
        raise InputError(
            f"{path}, line {_line_of(match)}: {match[0]!r} is neither UTF-8 nor Western "
            "(Windows-1252) text, and the file does not name its code page. Save it as UTF-8."
        )
    _LOGGER.warning(
        "%s is not UTF-8 and was read as Windows-1252. If its accents come out wrong, "
        "save it as UTF-8.",
        path,
    )
    return text


def _marked_encoding(content: bytes) -> str | None:
    """Tell the encoding by a byte-order mark, or by the zero bytes in an ASCII character."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    encoding = json.detect_encoding(content)
    return None if encoding == "utf-8" else encoding


def _line_of(match: re.Match[str]) -> int:
    return match.string.count("\n", 0, match.start()) + 1

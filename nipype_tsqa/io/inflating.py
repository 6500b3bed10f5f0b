"""Inflating gzip files as ``gunzip`` does, which passes over stray bytes at the end."""

import io
from typing import Any, cast

from isal import igzip_lib

GZIP_SIGNATURE = b"\x1f\x8b"
InflateError = cast(type[Exception], igzip_lib.IsalError)  # its stub calls it an instance
_BLOCK = 1 << 17


def open_gzip(file: io.BufferedReader) -> io.BufferedReader:
    """Give the content of an open gzip file, which is closed along with it.

    Reading raises `EOFError` if the file is cut short, and `InflateError` if it is damaged.
    """
    return io.BufferedReader(_Inflated(file))


class _Inflated(io.RawIOBase):
    """The readers of Python and isal take whatever follows a checksum for a broken member."""

    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file
        self._rewind()

    def _rewind(self) -> None:
        self._file.seek(0)
        self._position, self._is_finished = 0, False
        self._member = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        inflated = b""
        while not inflated and (packed := self._next_input()) is not None:
            inflated = self._member.decompress(packed, len(buffer))
            if not (packed or inflated or self._member.eof) and not self._file.peek(1):
                raise EOFError("the compressed data end before their checksum")
        buffer[: len(inflated)] = inflated
        self._position += len(inflated)
        return len(inflated)

    def _next_input(self) -> bytes | None:
        """Give what to inflate next, which may be nothing new; None after the last member."""
        if self._is_finished:
            return None
        if not self._member.eof:
            return self._file.read(_BLOCK) if self._member.needs_input else b""
        self._file.seek(-len(self._member.unused_data), io.SEEK_CUR)
        packed = self._file.read(_BLOCK).lstrip(b"\0")
        self._is_finished = not packed.startswith(GZIP_SIGNATURE)
        if self._is_finished:
            return None
        self._member = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
        return packed

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            raise io.UnsupportedOperation("the length is not known before all is inflated")
        target = offset + self._position * (whence == io.SEEK_CUR)
        if target < self._position:
            self._rewind()
        while self._position < target and self.read(min(target - self._position, _BLOCK)):
            pass
        return self._position

    def close(self) -> None:
        self._file.close()
        super().close()

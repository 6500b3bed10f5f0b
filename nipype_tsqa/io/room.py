"""Telling that a write failed for lack of room, and saying so in one way."""

import errno
import os
from pathlib import Path

#: How our message begins, by the system's words for the error.
NO_ROOM = {
    os.strerror(errno.ENOSPC): "The disk is full",
    os.strerror(errno.EDQUOT): "The disk is full",
    os.strerror(errno.EFBIG): "A file has reached the size limit",
}


def no_room_message(folder: Path | str | None, cause: str) -> str:
    """Say where there was no room, if that is known. `cause` is a key of `NO_ROOM`."""
    place = f" in {folder}" if folder else ""
    is_limit = cause == os.strerror(errno.EFBIG)
    remedy = "Raise 'ulimit -f' or choose another disk" if is_limit else "Make room"
    return f"{NO_ROOM[cause]}{place} ({cause}). {remedy}, then run the command again."

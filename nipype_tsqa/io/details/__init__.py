"""The type of each step's ``Result.details``, in a module of the step's name.

Details are stored as JSON, so these types are part of the stored format. A key that a release
adds is ``NotRequired``, or else `nipype_tsqa.io.migrations` fills it in. Unknown keys are ignored.
"""

from typing import NotRequired, TypedDict


class StoredNote(TypedDict):
    """A `~nipype_tsqa.io.metadata.Note`."""

    code: str
    message: str


class Details(TypedDict):
    """What every step that was not skipped stores: the oddities of the runs that it read."""

    input_notes: NotRequired[list[StoredNote]]

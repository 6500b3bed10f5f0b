"""What ``scrub`` stores."""

from nipype_tsqa.io.details import Details


class ScrubDetails(Details):
    """How the rounds were run, and how they ended."""

    dummy_scans: int
    threshold: float
    gave_up: bool

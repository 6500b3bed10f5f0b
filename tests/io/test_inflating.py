import gzip
from pathlib import Path

import numpy as np
import pytest

from nipype_tsqa.io import inflating

CONTENT = np.random.default_rng(0).integers(0, 9, 3000, np.uint8).tobytes()


def opened(packed):
    Path("a.gz").write_bytes(packed)
    return inflating.open_gzip(Path("a.gz").open("rb"))


@pytest.mark.parametrize("block", [64, 100, 2**17])
@pytest.mark.parametrize("tail", [b"", b"\n", b"\x1f", bytes(9), b"a line of text"])
def test_members_are_joined_and_a_tail_is_passed_over(monkeypatch, block, tail):
    monkeypatch.setattr(inflating, "_BLOCK", block)
    parts = [CONTENT[:7], b"", CONTENT[7:2000], CONTENT[2000:]]
    with opened(b"".join(map(gzip.compress, parts)) + tail) as stream:
        assert stream.read() == CONTENT
        stream.seek(5)
        assert stream.read(2500) == CONTENT[5:2505]


def test_every_cut_is_noticed():
    packed = gzip.compress(CONTENT[:200])
    for length in range(2, len(packed)):
        with opened(packed[:length]) as stream, pytest.raises(EOFError):
            stream.read()


def test_a_wrong_checksum_is_noticed_before_a_tail():
    packed = gzip.compress(CONTENT)
    damaged = packed[:-8] + bytes(4) + packed[-4:] + b"\n"
    with opened(damaged) as stream, pytest.raises(inflating.InflateError):
        stream.read()

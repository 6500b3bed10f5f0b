import pytest

from nipype_tsqa.demo import simulate_run
from tests.motion_cases import REAL_RUNS, Still


@pytest.fixture(scope="session")
def real(shared):
    """A Prisma volume with eyes and a strong coil bias."""
    return Still.load(shared / "data" / REAL_RUNS["decnef-eyes"])


@pytest.fixture(scope="session")
def head():
    run = simulate_run((36, 42, 24), 1, voxel_size=(4.5, 4.5, 5), noise=0)
    return Still(run.data[..., 0], run.affine, run.brain_mask)

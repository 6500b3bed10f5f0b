"""What ``stability`` stores."""

from nipype_tsqa.io.details import Details

SIGNAL, FLUCTUATION = "stat-mean_desc-phantom_boldmap", "stat-fluctuation_desc-phantom_boldmap"
SFNR, STATIC_NOISE = "stat-sfnr_desc-phantom_boldmap", "stat-staticnoise_desc-phantom_boldmap"
WEISSKOFF, SPECTRUM = "desc-phantom_weisskoff", "desc-phantom_spectrum"


class StabilityDetails(Details):
    """Where the square was put, and on how many volumes the measures rest."""

    slice_index: int
    roi_centre: list[int]
    outside_percent: float  # of the square's voxels, those that are not in the phantom
    n_volumes_used: int
    repetition_time: float | None

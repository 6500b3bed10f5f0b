"""Image quality: MRIQC's functional metrics, afni_proc's checks, ghosts and coverage."""

from nipype_tsqa.algorithms.quality.measure import (
    METRIC_NAMES,
    Grid,
    QualityMeasures,
    measure_quality,
)

__all__ = ["METRIC_NAMES", "Grid", "QualityMeasures", "measure_quality"]

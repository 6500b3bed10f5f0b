"""The options of lag mapping."""

from dataclasses import dataclass
from typing import Literal

from nipype_tsqa.errors import SettingsError

Interpolation = Literal["univariate", "cubic", "quadratic", "linear"]


@dataclass(frozen=True)
class LagSettings:
    """How lags are mapped. Times are in seconds, frequencies in Hz and distances in mm.

    Each field is the input of the same name of `nipype_tsqa.interfaces.LaggedCorrelation`,
    where it is described.
    """

    # The probe
    mean_scale: bool = False
    antialias: bool = True
    interpolation: Interpolation = "univariate"
    invert: bool = False
    offset: float = 0.0
    # Preparation
    skip_spikes: bool = False
    detrend_order: int = 1
    band: str | tuple[float, ...] = "lfo"
    filter_type: Literal["trapezoid", "butterworth"] = "trapezoid"
    window: Literal["hamming", "none"] = "hamming"
    smoothing_sigma: float = 0.0
    prewhiten: bool = False
    ar_order: int = 1
    # Correlation
    oversampling: int = 2
    phat: bool = False
    search_range: tuple[float, float] = (-30.0, 30.0)
    max_width: float = 100.0
    fixed_delay: float | None = None
    bipolar: bool = False
    unwindowed_refit: bool = False
    despeckle_passes: int = 4
    despeckle_threshold: float = 5.0
    # Significance
    n_null: int = 10_000
    null_method: Literal["shuffle", "phase"] = "shuffle"
    seed: int = 0
    # Refinement
    passes: int = 1
    refine_method: Literal["average", "pca", "ica"] = "average"
    refine_weighting: Literal["none", "r", "r2"] = "r2"
    refine_min_lag: float = 0.0
    refine_max_lag: float | None = None
    refine_min_strength: float = 0.3
    refine_max_width: float = 50.0
    refine_lags: Literal["both", "upper", "lower"] = "both"
    refine_offset: bool = False
    refine_min_sharpening: float = 0.0
    # The last fit
    noise_weighting: bool = False
    spatial_prior: bool = False

    def __post_init__(self) -> None:
        first, last = self.search_range
        if not first < last:
            raise SettingsError(
                f"search_range is {first:g} to {last:g} s. Give the smaller lag first."
            )
        if self.refine_max_lag is not None and self.refine_min_lag >= self.refine_max_lag:
            raise SettingsError(
                f"refine_min_lag ({self.refine_min_lag:g} s) must be smaller than refine_max_lag "
                f"({self.refine_max_lag:g} s), or no voxel could refine the probe."
            )
        if self.fixed_delay is not None and self.refine_offset:
            raise SettingsError(
                "refine_offset needs fitted lags, and fixed_delay fits none. Drop one of them."
            )

    @property
    def lag_limits(self) -> tuple[float, float]:
        """The smallest and the largest lag that a voxel can get."""
        if self.fixed_delay is None:
            return self.search_range
        return self.fixed_delay, self.fixed_delay

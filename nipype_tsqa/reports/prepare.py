"""How a run was prepared."""

from nipype_tsqa.io.results import Result
from nipype_tsqa.reports.base import Chart

REFERENCES = (
    "Cox RW (1996). AFNI: software for analysis and visualization of functional magnetic "
    "resonance neuroimages. Computers and Biomedical Research 29:162-173. "
    "doi:10.1006/cbmr.1996.0014",
)

_MASKS = {
    "brain": "A brain mask was made from the mean image, after correcting it for the coil's bias.",
    "afni": "A brain mask was made from the mean image as by AFNI's 3dAutomask (Cox, 1996).",
}


def figures(result: Result) -> list[Chart]:
    """Draw nothing: the mask is shown on the mean image."""
    return []


def methods(result: Result) -> str:
    """Say where the mask and the non-steady-state volumes came from."""
    mask = "The supplied brain mask was used."
    if "mask_file" not in result.parameters:
        mask = _MASKS[result.parameters.get("mask_method", "afni")]
    start = "Non-steady-state volumes were detected as outliers at the start of each run"
    if (declared := result.parameters.get("dummy_scans")) is not None:
        start = f"The number of non-steady-state volumes was set to {declared}"
    others = ", like any blank, partial or noise-only volumes," * ("damage" in result.details)
    return f"{mask} {start}, and those volumes{others} were left out of all statistics."

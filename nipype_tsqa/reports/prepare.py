"""How a run was prepared."""

from nipype_tsqa.io.results import Result
from nipype_tsqa.reports.base import Chart

REFERENCES = (
    "Cox RW (1996). AFNI: software for analysis and visualization of functional magnetic "
    "resonance neuroimages. Computers and Biomedical Research 29:162-173. "
    "doi:10.1006/cbmr.1996.0014",
)


def figures(result: Result) -> list[Chart]:
    """Draw nothing: the mask is shown on the mean image."""
    return []


def methods(result: Result) -> str:
    """Say where the mask and the non-steady-state volumes came from."""
    mask = "The supplied brain mask was used."
    if "mask_file" not in result.parameters:
        mask = "A brain mask was made from the mean image as by AFNI's 3dAutomask (Cox, 1996)."
    start = "Non-steady-state volumes were detected as bright outliers at the start of each run"
    if (declared := result.parameters.get("dummy_scans")) is not None:
        start = f"The number of non-steady-state volumes was set to {declared}"
    return f"{mask} {start}, and those volumes were left out of all statistics."

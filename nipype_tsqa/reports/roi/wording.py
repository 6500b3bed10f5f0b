"""The methods of ROI extraction."""

from nipype_tsqa.io.details.roi import RegionSetDetails, RoiDetails
from nipype_tsqa.io.results import Result

REFERENCES: tuple[str, ...] = ()

_METHODS = {"pca": "first principal component", "max": "maximum", "min": "minimum"}


def methods(result: Result[RoiDetails]) -> str:
    """Say which regions and frames were extracted, and how."""
    options, details = result.parameters, result.details
    method = _METHODS.get(options["roimethod"], options["roimethod"])
    places = " and from ".join(map(_describe_set, details["sets"]))
    sentences = [
        f"Regional time series were extracted as the {method} of the voxels from {places}."
    ]
    if options["min_coverage"] and not details["sets"][0]["is_quality"]:
        sentences.append(
            f"Regions with data in less than {options['min_coverage']:.0%} of their volume were "
            "treated as missing."
        )
    if details["extractions"]:
        summary = _METHODS.get(options["eventdata"], options["eventdata"])
        taken = "all volumes" if summary == "all" else f"each voxel's {summary}"
        sentences.append(f"Event windows ({options['frames']}) contributed {taken}.")
    if details["n_bad_frames"]:
        marks = options["ignore"]
        marks = marks if isinstance(marks, str) else ",".join(marks)
        sentences.append(f"Volumes marked as bad ({marks}) were left out.")
    return " ".join(sentences)


def _describe_set(region_set: RegionSetDetails) -> str:
    if region_set["is_quality"]:
        return "parts of the image that follow from the brain mask"
    if region_set["file"] is None:
        return "the parcels of the run"
    moved = " (resampled to the run by nearest neighbour)" if region_set["resampled"] else ""
    return f"the regions of {region_set['file']}{moved}"

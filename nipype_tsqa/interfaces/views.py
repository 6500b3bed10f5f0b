"""Keeping the pixels that show a run's worst incidents, so that a report needs no image."""

from dataclasses import asdict

import nibabel as nb
import numpy as np
from numpy.typing import NDArray

from nipype_tsqa.diagnostics import PREPARE, SUMMARY
from nipype_tsqa.io.details.summary import StoredView
from nipype_tsqa.io.images import Geometry
from nipype_tsqa.io.incidents import Incident
from nipype_tsqa.io.records import RunRecord
from nipype_tsqa.reports.mosaic import Planes
from nipype_tsqa.verdicts.incidents.causes import worst_incidents

_MOST_VIEWS = 3
_CUTS = ("sagittal", "coronal", "axial")


def store_views(record: RunRecord, bold_file: str) -> None:
    """Add to a judged run's summary a plane before, during and after its worst incidents.

    `bold_file` is the copy that ``prepare`` wrote.
    """
    if not (incidents := worst_incidents(record.incidents, record.findings, _MOST_VIEWS)):
        return
    mask, geometry = record.results[PREPARE.name].image("desc-brain_mask")
    if geometry.is_surface or min(geometry.shape) < 2:
        return
    summary, run = record.results[SUMMARY], nb.Nifti1Image.from_filename(bold_file).dataobj
    slice_axis = record.results[PREPARE.name].details["slice_axis"]
    views: list[StoredView] = []
    for number, incident in enumerate(incidents, start=1):
        around = incident.first_volume - 1, incident.peak_volume, incident.last_volume + 1
        volumes = [volume if 0 <= volume < run.shape[3] else None for volume in around]
        images = [np.full(mask.shape, np.nan) if at is None else run[..., at] for at in volumes]
        axis, index = _choose_plane(incident, images, mask > 0, geometry, slice_axis)
        planes, key = Planes(geometry, axis), f"desc-incident{number}_planes"
        summary.add_array(
            key,
            np.array([planes.take(image, index) for image in images], np.float32),
            "One plane of the run before, during and after an incident.",
        )
        cut = f"{_CUTS[planes.normal]} cut" if geometry.has_orientation else "cut across the slices"
        views.append(
            {
                "key": key,
                "incident": asdict(incident),
                "volumes": volumes,
                "plane": f"slice {index}" if axis == slice_axis else cut,
                "aspect": planes.aspect,
                "sides": planes.sides[0] if geometry.has_orientation else "",
            }
        )
    summary.details["views"] = views


def _choose_plane(
    incident: Incident, images: list[NDArray], mask: NDArray, geometry: Geometry, slice_axis: int
) -> tuple[int, int]:
    """Give the axis and index of a spike's worst slice, or else of a cut across the slices."""
    if incident.slices and incident.cause not in ("dropout", "lost_data", "step"):
        calm = images[2] if np.isnan(images[0]).all() else images[0]
        change = np.moveaxis(np.square(images[1] - calm), slice_axis, 0)[incident.slices]
        return slice_axis, incident.slices[change.sum(axis=(1, 2)).argmax()]
    across = (axis for axis in range(3) if axis != slice_axis)
    axis = min(across, key=lambda axis: Planes(geometry, axis).normal)
    # Beside the middle, where the fissure would fill the picture.
    return axis, int(np.quantile(np.nonzero(mask)[axis], 0.45))

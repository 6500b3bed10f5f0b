"""Running `ImageQuality` on an array, and faults to plant for it."""

import tempfile
from pathlib import Path

import nibabel as nb
import numpy as np

from nipype_tsqa.interfaces import ImageQuality
from nipype_tsqa.io.results import Result
from nipype_tsqa.verdicts.verdict import find

AFFINE = np.diag([6.0, 6, 6, 1])


def save(name, data, affine=AFFINE):
    nb.Nifti1Image(np.asarray(data, np.float32), affine).to_filename(name)
    return str(Path(name).absolute())


def measure(run, mask=None, *, affine=AFFINE, name="run.nii", **options):
    """Give the result for a file or an array."""
    if isinstance(run, np.ndarray):
        run = save(name, run, affine)
    if mask is not None:
        is_array = isinstance(mask, np.ndarray)
        options["mask_file"] = save("mask.nii", mask, affine) if is_array else str(mask)
    outputs = ImageQuality(in_file=str(run), **options).run(cwd=tempfile.mkdtemp(dir=".")).outputs
    return Result.load(outputs.result_file)


def finding(result, code):
    return next((found for found in find([result]) if found.code == code), None)


def with_ghost(data, axis, share=0.12):
    return data + share * np.roll(data, data.shape[axis] // 2, axis)


def with_patch(data, mask, course, sigma):
    """Change the gain by `course`, in a Gaussian about a point of the brain's surface."""
    voxels = np.argwhere(mask)
    offsets = np.moveaxis(np.indices(mask.shape), 0, -1) - voxels[voxels[:, 0].argmax()]
    reach = np.exp(-0.5 * np.sum((offsets / sigma) ** 2, axis=-1))
    return data * (1 + np.float32(reach)[..., np.newaxis] * np.float32(course))

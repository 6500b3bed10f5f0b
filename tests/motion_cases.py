"""Known motion added to an image, and niimath's estimates in our terms."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import nibabel as nb
import numpy as np
from scipy.spatial.transform import Rotation

from nipype_tsqa.algorithms.motion import estimate_motion
from nipype_tsqa.algorithms.signal import brain_mask
from nipype_tsqa.demo import Movement, move_head
from nipype_tsqa.demo.movement import head_poses

NIIMATH = Path(sys.executable).with_name("niimath")
REAL_RUNS = {
    "forrest": "forrest/sub-02/func/sub-02_task-oneback_run-1_bold.nii.gz",
    "decnef-1": "decnef/sub-01/func/sub-01_task-unknown_run-1_bold.nii.gz",
    "decnef-2": "decnef/sub-01/func/sub-01_task-unknown_run-2_bold.nii.gz",
    "decnef-eyes": "decnef/sub-02/func/sub-02_task-unknown_bold.nii.gz",
    "ge-slab": "pyneal/sub-ge/func/sub-ge_task-unknown_bold.nii.gz",
    "siemens-slab": "pyneal/sub-siemens/func/sub-siemens_task-unknown_acq-sb_bold.nii.gz",
    "mb8": "pyneal/sub-siemens/func/sub-siemens_task-unknown_acq-mb8_bold.nii.gz",
    "ds005": "ds005/sub-01/func/sub-01_task-mixedgamblestask_run-01_bold.nii.gz",
}


class Still(NamedTuple):
    """One volume, and the brain in it."""

    volume: np.ndarray
    affine: np.ndarray
    mask: np.ndarray

    @classmethod
    def load(cls, path, index=4):
        image = nb.load(path)
        data = np.asarray(image.dataobj[..., index : index + 1], np.float32)
        return cls(
            data[..., 0], image.affine, brain_mask(data, 0, (), image.header.get_zooms()[:3])
        )

    @property
    def voxel_size(self):
        return nb.affines.voxel_sizes(self.affine)

    @property
    def to_mm(self):
        """From voxels to mm along the grid's axes, from its middle."""
        middle = (np.array(self.volume.shape) - 1) / 2
        return nb.affines.from_matvec(np.diag(self.voxel_size), -self.voxel_size * middle)

    def moved(self, movements, n_volumes, noise=0.015, slice_phases=0.0):
        """Give a run, and the true matrices from a voxel of the still head to its place."""
        data = np.empty((*self.volume.shape, n_volumes), np.float32, order="F")
        data[:] = self.volume[..., None]
        move_head(data, self.voxel_size, movements, slice_phases)
        sigma = noise * np.median(self.volume[self.mask])
        data += sigma * np.random.default_rng(0).standard_normal(data.shape[::-1], np.float32).T
        poses = head_poses(movements, np.arange(n_volumes))
        return np.abs(data), np.linalg.inv(self.to_mm) @ poses @ self.to_mm

    def estimate(self, data, **options):
        return estimate_motion(data, self.voxel_size, self.mask, **{"reference": 0, **options})

    def errors(self, matrices, truth):
        """Give each volume's mean distance in mm between found and true places in the brain."""
        voxels = np.argwhere(self.mask)[::23]
        misses = (matrices - truth)[:, :3] @ np.c_[voxels, np.ones(len(voxels))].T
        return np.linalg.norm(misses * self.voxel_size[:, None], axis=1).mean(axis=1)

    def niimath(self, data, program=NIIMATH):
        """Give niimath's matrices, against volume 0."""
        with tempfile.TemporaryDirectory() as folder:
            nb.Nifti1Image(data, self.affine).to_filename(f"{folder}/run.nii")
            return self.from_afni(niimath_parameters(f"{folder}/run.nii", program))

    def from_afni(self, rows):
        """Turn rows of roll, pitch, yaw, dS, dL and dP into matrices like ours."""
        world_axes, signs = nb.io_orientation(self.affine).T
        to_lps = np.diag([0.0, 0, 0, 1])
        to_lps[world_axes.astype(int), range(3)] = np.where(world_axes == 2, signs, -signs)
        to_lps = to_lps @ self.to_mm
        corrections = np.tile(np.eye(4), (len(rows), 1, 1))
        corrections[:, :3, :3] = Rotation.from_euler("zxy", rows[:, :3], degrees=True).as_matrix()
        corrections[:, :3, 3] = rows[:, [4, 5, 3]]
        return np.linalg.inv(corrections @ to_lps) @ to_lps


def niimath_parameters(path, program=NIIMATH):
    with tempfile.TemporaryDirectory() as folder:
        command = [program, path, "-moco", "-estimate", f"{folder}/motion.1D"]
        subprocess.run(command, check=True, capture_output=True)
        return np.loadtxt(command[-1])


def afni_displacement(rows):
    """Give Power's FD of AFNI's rows, from the second volume on."""
    return np.abs(np.diff(rows, axis=0)) @ np.repeat([np.radians(50), 1], 3)


def random_poses(sizes, seed=0):
    """Put volumes 1, 2, ... each at a shift of `size` mm and a turn of as many degrees."""
    directions = np.random.default_rng(seed).standard_normal((len(sizes), 2, 3))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return [
        Movement(volume, tuple(size * shift), tuple(size * turn), back_at=volume + 1)
        for volume, (size, (shift, turn)) in enumerate(zip(sizes, directions, strict=True), 1)
    ]

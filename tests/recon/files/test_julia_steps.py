"""Our files, read by the steps of MPIFiles.jl and MPIReco.jl, repeated with h5py and NumPy alone."""

import shutil

import h5py
import numpy as np
import pytest

import fieldfree
from app.command_line import execute
from recon.files import open_calibration, open_images
from tests.support.foreign_files import RECEIVER, all_spectra
from tests.support.mdf import check_mdf

pytestmark = pytest.mark.slow
BINS = np.arange(53, 490)


def spectra_in(path, corrects_chain=True):
    """(rows, frames) in volts, divided by the file's own transfer function, and the background mask."""
    with h5py.File(path) as file:
        data = file["measurement/data"][()]
        if file["measurement/isFourierTransformed"][()]:
            spectra = data[0]
        else:
            volts = data[:, 0] * file[f"{RECEIVER}/dataConversionFactor"][:, :1]
            spectra = np.moveaxis(np.fft.rfft(volts), 0, -1)
        spectra = spectra[:, BINS]
        if corrects_chain and f"{RECEIVER}/transferFunction" in file:
            spectra = spectra / file[f"{RECEIVER}/transferFunction"][()][:, BINS, None]
        return spectra.reshape(-1, spectra.shape[-1]), file["measurement/isBackgroundFrame"][()] == 1


def matrix_in(path, background="", corrects_chain=True):
    spectra, is_background = spectra_in(path, corrects_chain)
    matrix, empty = spectra[:, ~is_background], spectra[:, is_background]
    if background == "mean":
        return matrix - empty.mean(axis=1, keepdims=True)
    if background == "interpolated":
        with h5py.File(path) as file:
            times = file["measurement/framePermutation"][()] - 1
        runs = np.cumsum(np.r_[0, np.diff(times[is_background]) != 1])
        means = np.stack([empty[:, runs == run].mean(axis=1) for run in runs], axis=1)
        places = times[~is_background] * (len(runs) - 1) / (len(times) - 1)
        return matrix - np.array([np.interp(places, np.arange(len(runs)), row) for row in means])
    return matrix


def image_of(matrix, scan, corrects_chain=True):
    spectra, is_background = spectra_in(scan, corrects_chain)
    signal = spectra[:, ~is_background][:, 0] - spectra[:, is_background].mean(axis=1)
    normal = (matrix.conj().T @ matrix).real.astype(float)
    damping = 1e-3 * normal.trace() / len(normal) * np.eye(len(normal))
    return np.linalg.solve(normal + damping, (matrix.conj().T @ signal).real)


def error(values, truth):
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module", params=["modelled", "modelled and measured"])
def written(request, tmp_path_factory):
    """A robot calibration and a recording, and the image with neither divided by any chain."""
    folder = tmp_path_factory.mktemp("julia")
    options = ["--config", "lissajous-2d", "--set", "simulator.paced=false"]
    if "measured" in request.param:
        (folder / "chain.csv").write_text(
            "f (kHz),dB,deg,dB,deg,dB,deg\n0,0,0,-1,5,9,9\n1250,-2,-70,1,-40,9,9\n"
        )
        options += ["--set", f"scanner.receiver.chain_files=['{folder / 'chain.csv'}']"]
    matrix, scan = folder / "matrix.mdf", folder / "scan.mdf"
    assert execute(["calibrate", *options, "--grid", "5,4", "--averages", "4", "-o", str(matrix)]) == 0
    assert execute(["run", *options, "--frames", "2", "--record", str(scan)]) == 0
    return matrix, scan, "measured" in request.param


def test_both_files_are_divided_by_the_same_chain_or_by_none(written):
    matrix, scan, is_measured = written
    check_mdf(matrix)
    with h5py.File(matrix) as one, h5py.File(scan) as other:
        chains = [file.get(f"{RECEIVER}/transferFunction") for file in (one, other)]
        assert [chain is not None for chain in chains] == [is_measured] * 2
        if is_measured:
            np.testing.assert_allclose(chains[0][:, 1:], chains[1][:, 1:])
    plain = image_of(matrix_in(matrix, corrects_chain=False), scan, corrects_chain=False)
    assert error(image_of(matrix_in(matrix), scan), plain) < 0.03


@pytest.mark.parametrize("background", ["mean", "interpolated"])
def test_subtracting_the_background_again_changes_nothing(written, background):
    matrix, scan, _ = written
    assert error(image_of(matrix_in(matrix, background), scan), image_of(matrix_in(matrix), scan)) < 1e-4


def test_background_frames_keep_their_noise_and_we_read_them_as_measured(written):
    stored, is_background = spectra_in(written[0], corrects_chain=False)
    with open_calibration(written[0]) as calibration:
        ours = all_spectra(calibration)[:, 0][..., BINS].reshape(len(is_background), -1).T
    np.testing.assert_array_equal(ours[:, ~is_background], stored[:, ~is_background])
    stored, ours = stored[:, is_background], ours[:, is_background]
    assert error(stored[:, 1] - stored[:, 0], ours[:, 1] - ours[:, 0]) < 1e-3
    assert np.linalg.norm(ours.mean(axis=1)) > 1e3 * np.linalg.norm(stored.mean(axis=1))


def test_every_axis_has_a_step_and_our_grid_stays_flat(written, tmp_path):
    matrix, scan, _ = written
    images = fieldfree.reconstruct(scan, system_matrix=matrix)
    images.save(tmp_path / "images.mdf")
    for path, group in ((matrix, "calibration"), (tmp_path / "images.mdf", "reconstruction")):
        with h5py.File(path) as file:
            steps = file[f"{group}/fieldOfView"][()] / file[f"{group}/size"][()]
        assert steps[2] == steps[:2].min() > 0
    with open_images(tmp_path / "images.mdf") as read:
        assert read.grid == images.grid
        assert read.grid.extent_m[2] == 0


def test_the_earlier_format_gives_the_same_image(written, tmp_path):
    matrix, scan, _ = written
    with h5py.File(shutil.copy(matrix, tmp_path / "earlier.mdf"), "r+") as file:
        file["_fieldfree/formatVersion"][()] = 1
        file[RECEIVER].pop("transferFunction", None)
        file.move(f"{RECEIVER}/_wholeChain", f"{RECEIVER}/transferFunction")
        measured = file["measurement"].pop("_backgroundMeans")[()][
            ..., file["measurement"].pop("_backgroundGroups")[()]
        ]
        measured += file["measurement/data"][..., -measured.shape[-1] :]
        file["measurement/data"][..., -measured.shape[-1] :] = measured
        file["calibration/fieldOfView"][2] = 0
        del file["calibration/_isExtentNominal"]
    now, earlier = (
        fieldfree.reconstruct(scan, system_matrix=path) for path in (matrix, tmp_path / "earlier.mdf")
    )
    assert now.grid == earlier.grid
    assert error(now.data, earlier.data) < 1e-6

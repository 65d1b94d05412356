import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.fft import dctn

from recon.core.errors import InputError
from recon.core.progress import Cancelled
from recon.files import open_calibration, open_scan, stored
from tests.support.foreign_files import (
    DRIVE,
    RATE_HZ,
    RECEIVER,
    all_spectra,
    all_volts,
    assert_close,
    matrix_fields,
    random_samples,
    seeded,
    write_hdf5,
    write_mdf,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "Maus 3 größer.MDF"


@pytest.mark.slow
@seeded(60)
@given(
    shape=st.tuples(st.integers(1, 9), st.integers(1, 3), st.integers(1, 3), st.integers(2, 25)),
    is_spectra=st.booleans(),
    is_fast=st.booleans(),
    block=st.sampled_from([1, 7, 100, 2**20]),
    gap=st.sampled_from([0, 20, 2**13]),
    seed=st.integers(0, 999),
)
def test_every_layout_gives_the_same_frames_and_rows(path, shape, is_spectra, is_fast, block, gap, seed):
    random, samples = np.random.default_rng(seed), random_samples(*shape)
    factors = random.uniform(0.5, 2, (shape[2], 2))
    values = np.fft.rfft(samples) if is_spectra else samples
    changes = {
        "measurement/data": np.moveaxis(values, 0, -1) if is_fast else values,
        "measurement/isFourierTransformed": is_spectra,
        "measurement/isFastFrameAxis": is_fast,
        f"{RECEIVER}/dataConversionFactor": factors,
    }
    volts = samples * factors[:, :1] + factors[:, 1:]
    truth = np.fft.rfft(volts)
    # Unsorted, with repeats.
    frames, *rows = (random.integers(length, size=11) for length in truth.shape)
    with pytest.MonkeyPatch.context() as patch, open_scan(write_mdf(path, samples, changes)) as scan:
        patch.setattr(stored, "BLOCK_VALUES", block)
        patch.setattr(stored, "_GAP_VALUES", gap)
        assert_close(all_volts(scan), volts)
        assert_close(scan.spectra(*rows, frames), truth[frames][:, *rows].T)


def test_counts_stay_counts_and_frames_know_their_background(path):
    samples = random_samples(periods=3)
    changes = {
        "measurement/data": samples.astype(">i2"),
        "measurement/isBackgroundFrame": [0, 1, 0, 0, 1, 0],
        "acquisition/numAverages": 5,
    }
    with open_scan(write_mdf(path, samples, changes)) as scan:
        frame = scan.frame(4)
        assert (frame.samples.dtype, frame.number, frame.is_background) == (np.int16, 4, True)
        assert frame.samples[1].tolist() == samples[4, :, 1].ravel().tolist()
        assert scan.scanner.interval_s == pytest.approx(5 * 3 * 24 / RATE_HZ)


def test_unsorted_selected_frequencies_are_found_by_bin(path):
    spectra, bins = np.fft.rfft(random_samples()), np.array([7, 2, 12, 3])
    changes = matrix_fields(spectra[..., bins], [3, 2, 1]) | {
        "measurement/isFrequencySelection": True,
        "measurement/frequencySelection": bins + 1,
        "calibration/snr": np.tile(10.0 * bins, (1, 2, 1)),
        f"{RECEIVER}/transferFunction": np.outer([1, 1j], bins),
    }
    with open_scan(write_mdf(path, changes=changes)) as scan:
        assert scan.bins.tolist() == [2, 3, 7, 12]
        assert_close(all_spectra(scan), spectra[..., [2, 3, 7, 12]])
        assert_close(all_volts(scan), np.fft.irfft(spectra * np.isin(range(13), bins)))
        assert scan.calibration.snr[0, 1].tolist() == [20, 30, 70, 120]
        assert_close(scan.transfer_function.at(np.array([7e5, 2e5])), [[7, 2], [7j, 2j]])
        with pytest.raises(InputError, match="does not hold 400 kHz"):
            scan.spectra([0], [0], [4])


def test_complex_whole_numbers(path):
    parts = random_samples(samples=26)
    data = np.rec.fromarrays([parts[..., :13], parts[..., 13:]], names="r,i")
    changes = {"measurement/data": data, "measurement/isFourierTransformed": True}
    with open_scan(write_mdf(path, changes=changes)) as scan:
        assert_close(all_spectra(scan), parts[..., :13] + 1j * parts[..., 13:])


def test_a_reduced_bandwidth_keeps_the_bin_width(path):
    with open_scan(write_mdf(path, changes={"measurement/data": random_samples(samples=12)})) as scan:
        assert (scan.scanner.samples, scan.scanner.bin_width_hz) == (12, pytest.approx(1e5))


@pytest.mark.parametrize("kind", [1, 2, 3, 4])
@pytest.mark.parametrize("size", [(4, 3, 2), (5, 1, 3)])
def test_compressed_matrices_are_expanded(path, kind, size):
    random, voxels, kept = np.random.default_rng(2), np.prod(size), 5
    shape = [length for length in size[::-1] if length > 1]
    # The inverse of an orthonormal transform is its transpose.
    forward = np.array([dctn(row.reshape(shape), kind, norm="ortho").ravel() for row in np.eye(voxels)])
    indices = random.permuted(np.tile(np.arange(voxels), (1, 2, 13, 1)), axis=-1)[..., :kept]
    data = random.normal(size=(1, 2, 13, kept + 2, 2)) @ [1, 1j]
    foreground = np.einsum("jckb,ojckb->ojck", data[..., :kept], forward[:, indices])
    changes = matrix_fields(np.moveaxis(data, -1, 0), size) | {
        "version": "2.0.1",
        "measurement/isSparsityTransformed": np.uint8(1),
        "measurement/sparsityTransformation": ["DCT-I", "DCT-II", "DCT-III", "DCT-IV"][kind - 1],
        "measurement/subsamplingIndices": (indices + 1).astype(np.int32),
        # MPIFiles counts the stored frames in these two, and the original ones in the permutation.
        "acquisition/numFrames": kept + 2,
        "measurement/isBackgroundFrame": [0] * kept + [1, 1],
        "measurement/isFramePermutation": True,
        "measurement/framePermutation": [*range(2, voxels + 2), 1, voxels + 2],
    }
    with open_calibration(write_mdf(path, changes=changes)) as scan:
        truth = np.concatenate([foreground, np.moveaxis(data[..., kept:], -1, 0)])
        assert_close(all_spectra(scan), truth)
        assert_close(all_volts(scan), np.fft.irfft(truth))
        assert scan.is_background.tolist() == [False] * voxels + [True, True]
        assert scan.acquisition_order[-3:].tolist() == [voxels, 0, voxels + 1]


def calibration_of(path, frames, changes):
    with open_calibration(
        write_mdf(path, random_samples(frames), {"calibration/method": "robot"} | changes)
    ) as scan:
        return scan.calibration


def test_a_meander_is_undone_around_background_frames(path):
    changes = {
        "calibration/size": [3, 2, 2],
        "calibration/isMeanderingGrid": True,
        "measurement/isBackgroundFrame": np.isin(range(14), [0, 7]),
    }
    foreground = np.setdiff1d(range(14), [0, 7])
    expected = foreground[[0, 1, 2, 5, 4, 3, 11, 10, 9, 6, 7, 8]]
    assert calibration_of(path, 14, changes).frames.tolist() == expected.tolist()


@pytest.mark.parametrize("flag", ["isFramePermutation", "isFramePermution"])
def test_a_sorted_meander_is_left_alone(path, flag):
    changes = {
        "calibration/size": [3, 2, 1],
        "calibration/isMeanderingGrid": True,
        f"measurement/{flag}": True,
        "measurement/framePermutation": [1, 2, 3, 6, 5, 4],
    }
    assert calibration_of(path, 6, changes).frames.tolist() == [0, 1, 2, 3, 4, 5]


def test_another_axis_order(path):
    frames = calibration_of(path, 24, {"calibration/size": [4, 3, 2], "calibration/order": "yzx"}).frames
    assert frames.tolist() == [y + 3 * (z + 2 * x) for z in range(2) for y in range(3) for x in range(4)]


def test_a_partial_calibration_is_placed_by_its_positions(path):
    changes = {
        "calibration/size": [4, 2, 1],
        "calibration/fieldOfView": [0.04, 0.02, 0.001],
        "calibration/fieldOfViewCenter": [0.1, 0, 0],
        "calibration/positions": [[0.115, 0.005, 0], [0.085, -0.005, 0], [0.095, 0.005, 0]],
    }
    calibration = calibration_of(path, 3, changes)
    assert (calibration.voxels.tolist(), calibration.frames.tolist()) == ([0, 5, 7], [1, 2, 0])


def test_positions_alone_give_the_grid(path):
    positions = [[x, y, 0.002] for x in (0.0, 0.01, 0.02) for y in (0.001, 0.003)]
    calibration = calibration_of(path, 6, {"calibration/positions": positions})
    assert calibration.grid.size == (3, 2, 1)
    np.testing.assert_allclose(
        calibration.grid.positions(), np.array(positions)[calibration.frames], atol=1e-12
    )


@pytest.mark.parametrize("positions", [None, np.outer([0, 0, 1, 1, 2, 2], [0.01, 0, 0])])
def test_several_frames_at_each_position(path, positions):
    changes = {"calibration/size": [3, 1, 1], "calibration/positions": positions}
    assert calibration_of(path, 6, changes).repeats.tolist() == [[0, 1], [2, 3], [4, 5]]


def test_a_hybrid_field_of_view_in_tesla_is_no_length(path):
    offsets = np.outer(np.linspace(-0.01, 0.01, 6), [1, 0, 0])
    changes = {
        "calibration/method": "hybrid",
        "calibration/size": [6, 1, 1],
        "calibration/fieldOfView": [0.02, 0, 0],
        "calibration/offsetField": offsets,
        "acquisition/gradient": np.eye(3),
    }
    calibration = calibration_of(path, 6, changes)
    assert not calibration.grid.has_scale
    assert_close(calibration.offset_fields, offsets)


def test_a_stray_calibration_group_makes_no_system_matrix(path):
    with pytest.raises(InputError, match="not a system matrix"):
        open_calibration(write_mdf(path, changes={"calibration/size": [5, 5, 1]}))


@pytest.mark.parametrize(("version", "gain"), [("2.0.1", 1), ("2.1.0", 3)])
def test_a_matrix_that_mpifiles_converted_is_not_scaled_twice(path, version, gain):
    spectra = np.fft.rfft(random_samples())
    changes = {"version": version, f"{RECEIVER}/dataConversionFactor": [[3.0, 0], [3.0, 0]]}
    with open_scan(write_mdf(path, changes=matrix_fields(spectra, [3, 2, 1]) | changes)) as scan:
        assert_close(all_spectra(scan), gain * spectra)


def test_a_corrected_file_has_no_transfer_function_left(path):
    changes = {
        f"{RECEIVER}/transferFunction": np.full((2, 13), 2j),
        "measurement/isTransferFunctionCorrected": True,
    }
    with open_scan(write_mdf(path, changes=changes)) as scan:
        assert (scan.transfer_function, scan.is_transfer_function_corrected) == (None, True)


DEPARTURES = {
    "none": {},
    "transposed dividers": {f"{DRIVE}/divider": [[8, 6]], f"{DRIVE}/waveform": "sine"},
    "reversed drive axes": {
        f"{DRIVE}/divider": [[8, 6], [1, 1], [1, 1]],
        f"{DRIVE}/waveform": np.full((3, 2), b"sine"),
        f"{DRIVE}/strength": np.array([[0.012, 0.009], [0, 0], [0, 0]])[..., None],
        f"{DRIVE}/phase": np.array([[0.3, -1.1], [0, 0], [0, 0]])[..., None],
    },
    "reversed square drive axes": {
        f"{DRIVE}/divider": [[8, 6], [1, 1]],
        f"{DRIVE}/waveform": np.full((1, 1), b"sine"),
        f"{DRIVE}/strength": np.array([[0.012, 0.009], [0, 0]])[..., None],
        f"{DRIVE}/phase": np.array([[0.3, -1.1], [0, 0]])[..., None],
    },
    "reversed, one component": {
        f"{DRIVE}/divider": [[8, 6]],
        f"{DRIVE}/strength": np.tile([[[0.012], [0.009]]], 4),
        f"{DRIVE}/phase": np.tile([[[0.3], [-1.1]]], 4),
    },
    "gradient as a diagonal": {
        "acquisition/gradient": [-1, -1.5, 2.5],
        "acquisition/offsetField": np.zeros(3),
    },
    "gradient as one matrix": {"acquisition/gradient": np.diag([-1, -1.5, 2.5])},
    "gradient without slots": {"acquisition/gradient": np.diag([-1, -1.5, 2.5])[None]},
    "single values in arrays": {"version": np.array([b"2.0.1"]), f"{RECEIVER}/bandwidth": [RATE_HZ / 2]},
    "flags of other types": {"measurement/isFourierTransformed": np.False_},
    "fields left out": dict.fromkeys(
        ["measurement/isFastFrameAxis", "measurement/isBackgroundFrame", "acquisition/numPeriodsPerFrame"]
    ),
    "a link within the file": {"_raw": random_samples(), "measurement/data": h5py.SoftLink("/_raw")},
}


@pytest.mark.parametrize("changes", DEPARTURES.values(), ids=DEPARTURES)
def test_departures_of_real_writers(path, changes):
    with open_scan(write_mdf(path, changes=changes)) as scan:
        trajectory = scan.scanner.trajectory
        assert trajectory.drive_frequencies_hz == (3e5, 4e5)
        assert (trajectory.amplitudes_t, trajectory.phases_rad) == ((0.012, 0.009), (0.3, -1.1))
        assert trajectory.gradient == (-1, -1.5, 2.5)
        assert_close(all_volts(scan), random_samples())


@pytest.mark.parametrize(
    "changes",
    [
        {"acquisition/gradient": None},
        {"acquisition/gradient": np.zeros((1, 3))},
        {"acquisition/offsetField": [[[0.0, 0, 0], [0.01, 0, 0]]] * 2},
        {f"{DRIVE}/divider": [[8], [0]]},
        {f"{DRIVE}/waveform": "sawtooth"},
    ],
)
def test_no_trajectory_is_invented(path, changes):
    with open_scan(write_mdf(path, random_samples(periods=2), changes)) as scan:
        assert scan.scanner.trajectory.kind == "unknown"
        assert scan.scanner.trajectory.drive_frequencies_hz[0] == 3e5


@pytest.mark.parametrize(
    "name", ["measurement/dataTD", "measurement/dataFD", "calibration/dataTD", "calibration/dataFD"]
)
@pytest.mark.parametrize("patches", [1, 3])
def test_version_1(path, name, patches):
    samples = random_samples(periods=patches)
    values = np.fft.rfft(samples) if name.endswith("FD") else samples
    values = values[:, 0] if patches == 1 else values
    values = np.moveaxis(values, 0, -1) if name.startswith("calibration") else values
    fields = {
        "version": "1.0.5",
        "scanner/model": "old",
        "acquisition/gradient": np.tile([-1.25, -1.25, 2.5], (patches, 1)).squeeze(),
        f"{DRIVE}/baseFrequency": RATE_HZ,
        f"{DRIVE}/numChannels": 3,
        f"{DRIVE}/divider": [8, 6, 7],
        f"{DRIVE}/strength": np.tile([0.014, 0.014, 0], (patches, 1)).squeeze(),
        f"{RECEIVER}/bandwidth": [RATE_HZ / 2] * 2,
        f"{RECEIVER}/numSamplingPoints": [24, 24],
        f"{RECEIVER}/transferFunction": np.tile([3.0, 4.0], (2, 13, 1)),
        "calibration/size": [3, 2, 1],
        "calibration/snrFD": np.full((2, 13), 7.0),
        name: np.stack([values.real, values.imag], -1) if name.endswith("FD") else values,
    }
    with open_scan(write_hdf5(path, fields)) as scan:
        assert_close(all_volts(scan), samples)
        assert scan.scanner.name == "old"
        assert scan.scanner.trajectory.gradient == (-1.25, -1.25, 2.5)
        assert scan.scanner.trajectory.drive_frequencies_hz == (3e5, 4e5)
        assert scan.transfer_function.at(np.array([1e5]))[0, 0] == 3 + 4j
        assert scan.is_background_corrected == bool(scan.calibration) == name.startswith("calibration")
        assert not scan.calibration or scan.calibration.snr.shape == (patches, 2, 13)


@pytest.mark.slow
def test_a_terabyte_gives_up_single_rows_and_frames(path):
    """The file is mostly unwritten, so reading all of it would fail."""
    write_mdf(path, changes={f"{RECEIVER}/numSamplingPoints": 10**6, "measurement/isBackgroundFrame": None})
    with h5py.File(path, "r+") as file:
        del file["measurement/data"]
        file.create_dataset("measurement/data", (250_000, 1, 2, 10**6), np.int16, chunks=(1, 1, 1, 10**5))
        file["measurement/data"][200_000, 0, 1] = 3
    with open_scan(path) as scan:
        assert scan.frame(200_000).samples.sum() == 3e6
        assert scan.spectra([0], [1], [0], [7, 200_000]).tolist() == [[0, 3e6]]
        with pytest.raises(InputError, match="GB of memory"):
            scan.spectra(0, 0, scan.bins)


def test_reading_reports_progress_and_can_be_cancelled(path, monkeypatch):
    def cancel(label, fraction):
        raise Cancelled

    monkeypatch.setattr(stored, "BLOCK_VALUES", 48)
    fractions = []
    with open_scan(write_mdf(path)) as scan:
        scan.spectra(0, 0, [1], progress=lambda label, fraction: fractions.append(fraction))
        with pytest.raises(Cancelled):
            scan.spectra(0, 0, [1], progress=cancel)
    assert fractions == pytest.approx([1 / 3, 2 / 3, 1])

"""Each field of MDF is in the manual's table, and does to an image what the table says."""

import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import fieldfree
import recon.files
from recon.core.errors import InputError
from recon.files import open_calibration, open_scan
from tests.support.foreign_files import DRIVE, RECEIVER, matrix_fields, random_samples, write_mdf
from tests.support.mdf import FIELDS

MANUAL = (Path(__file__).parents[3] / "docs/files.md").read_text("utf-8")
SPECTRA = np.fft.rfft(np.random.default_rng(2).normal(0, 1000, (7, 1, 2, 24)))
MATRIX = matrix_fields(SPECTRA, [3, 2, 1]) | {
    "measurement/isBackgroundFrame": np.int8([0, 0, 0, 0, 0, 0, 1]),
    "calibration/fieldOfView": [0.03, 0.02, 0.001],
    f"{RECEIVER}/unit": "V",
}
SCAN = {"measurement/isBackgroundFrame": np.int8([0, 0, 1]), f"{RECEIVER}/unit": "V"}
POSITIONS = np.array([[x, y, 0] for y in (-0.005, 0.005) for x in (-0.01, 0, 0.01)])
GRADIENT = np.diag([-1.0, -1.5, 2.5])
FACTOR = f"{RECEIVER}/inductionFactor"


def reconstruct(folder, scan=None, matrix=None, **options):
    folder.mkdir()
    write_mdf(folder / "scan.mdf", random_samples(3), SCAN | (scan or {}))
    write_mdf(folder / "matrix.mdf", random_samples(7), MATRIX | (matrix or {}))
    return fieldfree.reconstruct(folder / "scan.mdf", **({"system_matrix": folder / "matrix.mdf"} | options))


@pytest.fixture(scope="module")
def neutral(tmp_path_factory):
    return reconstruct(tmp_path_factory.mktemp("fields") / "neutral")


def section(title):
    return MANUAL.partition(f"#### {title}\n")[2].partition("\n#")[0]


def test_the_manual_lists_every_field_of_mdf():
    table = section("What each MDF field does")
    for name in FIELDS:
        group, _, field = name.rpartition("/")
        assert f"`{field}`" in table or f"all of `/{group}`" in table, name


def test_the_manual_lists_every_bruker_parameter_that_is_read():
    source = "".join(path.read_text("utf-8") for path in Path(recon.files.__file__).parent.glob("bruker*.py"))
    names = set(re.findall(r'"((?:ACQ|PVM|MPI|CONFIG)_\w+|NA|BYTORDA)"', source))
    assert len(names) > 20
    assert [name for name in names if name not in section("What each Bruker parameter does")] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scan", "matrix", "factor"),
    [
        ({f"{RECEIVER}/unit": "mV"}, {}, 1e-3),
        ({}, {f"{RECEIVER}/unit": "µV"}, 1e6),
        ({f"{RECEIVER}/dataConversionFactor": [[3.0, 1], [3, 2]]}, {}, 3),
        (
            {f"{RECEIVER}/transferFunction": np.full((2, 13), 2 + 0j)},
            {f"{RECEIVER}/transferFunction": np.ones((2, 13), complex)},
            0.5,
        ),
        ({FACTOR: [2.0, 5.0]}, {FACTOR: [2.0, 5.0]}, 1),
        ({"acquisition/numAverages": 7, "acquisition/numFrames": 99}, {}, 1),
        ({"measurement/isSpectralLeakageCorrected": True, "scanner/topology": "MPS"}, {}, 1),
        ({}, {"calibration/deltaSampleSize": [0.002] * 3, "tracer/concentration": [0.1]}, 1),
        ({}, {"calibration/positions": POSITIONS}, 1),
    ],
)
def test_fields_that_scale_an_image_or_leave_it(tmp_path, neutral, scan, matrix, factor):
    images = reconstruct(tmp_path / "changed", scan, matrix)
    np.testing.assert_allclose(images.data / factor, neutral.data, atol=1e-3 * np.abs(neutral.data).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scan", "matrix", "arranged"),
    [
        ({}, {"calibration/order": "yxz"}, lambda d: d.reshape(2, 1, 3, 2).swapaxes(2, 3)),
        ({}, {"calibration/positions": POSITIONS[::-1]}, lambda d: d[..., ::-1, ::-1]),
        ({}, {"calibration/isMeanderingGrid": True}, lambda d: np.stack([d[:, :, 0], d[:, :, 1, ::-1]], 2)),
        (
            {"measurement/isFramePermutation": True, "measurement/framePermutation": [2, 1, 3]},
            {},
            lambda d: d[::-1],
        ),
    ],
)
def test_fields_that_arrange_an_image(tmp_path, neutral, scan, matrix, arranged):
    images = reconstruct(tmp_path / "changed", scan, matrix)
    np.testing.assert_allclose(images.data, arranged(neutral.data), atol=1e-3 * np.abs(neutral.data).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scan", "matrix", "name"),
    [
        ({FACTOR: [2.0, 5.0]}, {FACTOR: [1.0, 1.0]}, "inductionFactor"),
        ({f"{RECEIVER}/unit": "Am^2"}, {}, "receiver/unit"),
        (
            {f"{DRIVE}/customWaveform": [0, 1.0, -1]},
            {f"{DRIVE}/customWaveform": [0, -1.0, 1]},
            "customWaveform",
        ),
        ({"acquisition/gradient": [[GRADIENT, 2 * GRADIENT]]}, {}, "gradient"),
        ({"acquisition/gradient": [[2 * GRADIENT]]}, {}, "gradient"),
        ({f"{DRIVE}/cycle": 3e-5}, {}, "drivefield/cycle"),
        ({f"{RECEIVER}/bandwidth": 1e6}, {}, "receiver/bandwidth"),
        ({f"{DRIVE}/strength": [0.012, 0.009, 0.001]}, {}, "drivefield/strength"),
        ({f"{DRIVE}/strength": [[[0.012], [0.02]]]}, {}, "drive strength"),
        ({f"{DRIVE}/phase": [[[0.3], [1.1]]]}, {}, "drive phase"),
        ({f"{DRIVE}/divider": [[8], [12]]}, {}, "drive frequencies"),
        ({f"{DRIVE}/baseFrequency": 4.8e6}, {}, "drive frequencies"),
        ({f"{DRIVE}/waveform": np.array([[b"sine"], [b"triangle"]])}, {}, "drive waveform"),
        ({f"{RECEIVER}/numChannels": 3}, {}, "numChannels"),
        ({"acquisition/numPeriodsPerFrame": 2}, {}, "numPeriodsPerFrame"),
        ({"measurement/isFourierTransformed": True}, {}, "isFourierTransformed"),
        ({"measurement/isTransferFunctionCorrected": True}, {}, "corrected for the receive chain"),
        ({}, {"calibration/positions": np.where(POSITIONS == 0, 0.006, POSITIONS)}, "calibration/positions"),
    ],
)
def test_fields_that_are_refused_by_name(tmp_path, scan, matrix, name):
    with pytest.raises(InputError, match=name):
        reconstruct(tmp_path / "changed", scan, matrix)


def test_unequal_coils_do_not_suit_a_model(tmp_path):
    with pytest.raises(InputError, match="inductionFactor differs between the channels"):
        reconstruct(tmp_path / "changed", {FACTOR: [2.0, -2.0]}, system_matrix=None)


def test_positions_beside_the_field_of_view_draw_a_warning(tmp_path, caplog):
    path = write_mdf(
        tmp_path / "a.mdf", random_samples(7), MATRIX | {"calibration/positions": POSITIONS + 0.1}
    )
    open_calibration(path).close()
    assert "/calibration/positions miss the voxels" in caplog.text


def test_drive_values_for_several_periods_each_are_spread_over_the_frame(tmp_path):
    changes = {f"{DRIVE}/strength": [[[0.012], [0.009]], [[0.006], [0.009]]]}
    with open_scan(write_mdf(tmp_path / "a.mdf", random_samples(periods=4), changes)) as scan:
        assert scan.acquisition.strengths_t[:, 0, 0].tolist() == [0.012, 0.012, 0.006, 0.006]


def test_a_length_that_was_filled_in_later_counts(tmp_path, neutral):
    unscaled = reconstruct(tmp_path / "changed", {}, {"calibration/fieldOfView": None})
    (path,) = unscaled.save(tmp_path / "images.mdf")
    assert not fieldfree.open(path).grid.has_scale
    with h5py.File(edited := shutil.copy(path, tmp_path / "edited.mdf"), "r+") as file:
        assert (file["reconstruction/fieldOfView"][()] > 0).all()
        file["reconstruction/fieldOfView"][:] = neutral.grid.extent_m
    assert fieldfree.open(edited).grid == neutral.grid

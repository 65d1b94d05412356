import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recon.core.errors import InputError
from recon.files import open_calibration, open_scan
from recon.files.description import describe
from recon.files.jcamp import Parameters
from tests.support.foreign_files import all_spectra, all_volts, assert_close, random_samples, seeded

CALIBRATION = {
    "ACQ_method": "( 40 )\n<Bruker:MPICalibration>",
    "PVM_Matrix": "( 3 )\n3 2 1",
    "PVM_Fov": "( 3 )\n30 20 1",
    "PVM_MPI_FovCenter": "( 3 )\n1.5 0 -2",
    "PVM_MPI_NrCalibrationScans": 10,
    "PVM_MPI_NrBackgroundMeasurementCalibrationAllScans": 4,
    "PVM_MPI_NrBackgroundMeasurementCalibrationAdditionalScans": 1,
    "PVM_MPI_BackgroundMeasurementCalibrationIncrement": 3,
}


def write_experiment(folder, raw, changes=None):
    """`raw` is (N, J, C, V). The drive is along x alone, so that a true cycle has 102 samples."""
    entries = {
        "ACQ_size": f"( 2 )\n{raw.shape[3]} 1",
        "ACQ_jobs": f"( 1 )\n({raw.shape[3]}, 1, 0, 0, 101, 2500000,\n1, {raw.shape[0] * raw.shape[1]})",
        "ACQ_ReceiverSelect": "( 4 )\nYes No Yes Yes",
        "ACQ_MPI_drive_field_strength": "( 3 )\n14 @2*(0)",
        "ACQ_MPI_selection_field_gradient": 2.5,
        "ACQ_scan_name": "( 64 )\n<Gefäß (gro\nß)>",
        "NA": 1,
        "PVM_MPI_Bandwidth": 1.25,
    } | (changes or {})
    folder.mkdir(exist_ok=True)
    for name, starts in (("acqp", ("ACQ", "NA", "BYTORDA")), ("method", ("PVM", "MPI"))):
        lines = [
            f"##${key}={value}\n$$ a comment\n" for key, value in entries.items() if key.startswith(starts)
        ]
        (folder / name).write_bytes(f"##TITLE=Parameter List\n{''.join(lines)}##END=\n".encode("latin-1"))
    raw.tofile(folder / "rawdata.job0")
    return folder


@pytest.mark.parametrize("averages", [1, 5])
def test_a_scan(tmp_path, averages):
    samples = random_samples(samples=102)
    raw = samples if averages == 1 else samples.astype("<i4") * averages
    with open_scan(write_experiment(tmp_path, raw, {"NA": averages}) / "acqp") as scan:
        assert_close(all_volts(scan), samples)
        assert scan.scanner.trajectory.gradient == (-1.25, -1.25, 2.5)
        assert scan.scanner.trajectory.amplitudes_t == (0.014, 0, 0)
        assert scan.scanner.interval_s == pytest.approx(averages * 40.8e-6)
        assert scan.notes == "Gefäß (groß)"
    assert "not been tried" in describe(tmp_path)["caution"]


def test_focus_fields_make_periods(tmp_path):
    samples = random_samples(periods=4, samples=102)
    changes = {"MPI_NSteps": 2, "MPI_RepetitionsPerStep": 2, "MPI_FocusFieldX": "( 2 )\n3 -5"}
    with open_scan(write_experiment(tmp_path, samples, changes)) as scan:
        assert_close(all_volts(scan), samples)
        assert_close(scan.acquisition.offset_fields[:, 0, 0], [-3e-3, -3e-3, 5e-3, 5e-3])


def test_repeats_within_a_stored_cycle_are_averaged(tmp_path):
    samples = random_samples(samples=1632)
    with open_scan(write_experiment(tmp_path, samples)) as scan:
        assert_close(all_volts(scan), samples.reshape(6, 1, 2, 16, 102).mean(axis=3))


def test_a_raw_calibration_meanders_between_background_frames(tmp_path):
    with open_calibration(write_experiment(tmp_path, random_samples(10, samples=102), CALIBRATION)) as scan:
        assert np.flatnonzero(scan.is_background).tolist() == [0, 4, 8]
        assert scan.calibration.frames.tolist() == [1, 2, 3, 7, 6, 5]
        assert scan.calibration.grid.center_m == (0.0015, 0, -0.002)


@pytest.mark.parametrize("repeats", [1, 16])
def test_a_processed_matrix_equals_the_raw_one(tmp_path, repeats):
    raw = random_samples(10, samples=102 * repeats).astype("<i4")
    order = [1, 2, 3, 7, 6, 5, 0, 4, 8]
    with open_calibration(write_experiment(tmp_path, raw, CALIBRATION | {"NA": 3})) as scan:
        truth = all_spectra(scan, order)
    (processed := tmp_path / "pdata/1").mkdir(parents=True)
    spectra = np.moveaxis(np.fft.rfft(raw)[order, 0], 0, -1)
    spectra[..., :6].tofile(processed / "systemMatrix")
    spectra[..., 6:].tofile(processed / "background")
    np.abs(spectra[..., 0]).tofile(processed / "snr")
    (tmp_path / "rawdata.job0").unlink()
    with open_calibration(tmp_path) as scan:
        assert_close(all_spectra(scan), truth)
        assert_close(all_spectra(scan, [7]), truth[7:8])
        assert_close(scan.calibration.snr[0], np.abs(spectra[:, ::repeats, 0]))
        assert scan.acquisition_order.tolist() == order


def test_what_is_wrong_is_named(tmp_path):
    samples = random_samples(samples=102)
    folder = write_experiment(tmp_path / "12", samples)
    with pytest.raises(InputError, match=r"Bruker study.*: 12"):
        open_scan(tmp_path)
    samples[:5].tofile(folder / "rawdata.job0")
    with pytest.raises(InputError, match=r"rawdata\.job0 is cut short"):
        open_scan(folder)
    with pytest.raises(InputError, match="PVM_MPI_Bandwidth is missing"):
        open_scan(write_experiment(folder, samples, {"PVM_MPI_Bandwidth": ""}))
    with pytest.raises(InputError, match="ACQ_size has an impossible number"):
        open_scan(write_experiment(folder, samples, {"ACQ_size": "@999999999999*(1)"}))


@seeded(40)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.integers(1, 5))
def test_numbers_come_back_however_they_are_wrapped(tmp_path, values, width):
    lines = [" ".join(map(repr, values[start : start + width])) for start in range(0, len(values), width)]
    (tmp_path / "acqp").write_text("\n".join([f"##$A=( {len(values)} )", *lines, "$$ 1", "##$B=2"]))
    assert Parameters(tmp_path, ["acqp"]).numbers("A").tolist() == values


@pytest.mark.slow
@seeded(80)
@given(
    st.sampled_from([*CALIBRATION, "ACQ_size", "NA", "ACQ_ReceiverSelect", "MPI_NSteps", "MPI_FocusFieldX"]),
    st.text("0123-.e@*(), <>\n#$", max_size=8),
)
def test_any_parameter_gives_frames_or_a_message(tmp_path, key, value):
    write_experiment(tmp_path, random_samples(10, samples=102), CALIBRATION | {key: value})
    with contextlib.suppress(InputError), open_scan(tmp_path) as scan:
        assert scan.frame(0).samples.shape == scan.scanner.frame_shape


def test_a_frame_list_without_its_calibration_draws_a_warning(tmp_path, caplog):
    changes = {"MPI_NSteps": 2, "MPI_RepetitionsPerStep": 2, "ACQ_MPI_frame_list": "( 8 )\n9 1 2 3 9 0 0 -1"}
    folder = write_experiment(tmp_path, random_samples(periods=4, samples=102), changes)
    with open_scan(folder) as scan:
        assert_close(scan.acquisition.offset_fields[1:3, 0] * 1e4, [[4.399, -8.798, -31.812], [0, 0, 10.604]])
    assert "CONFIG_MPI_FF_calibration" in caplog.text
    (folder / "mpi.par").write_text("##$CONFIG_MPI_FF_calibration=( 3 )\n0.01 0.04 0.02\n")
    with open_scan(folder) as scan:
        assert_close(scan.acquisition.offset_fields[1:3, 0] * 1e3, [[-1, -0.5, 1.5], [0, 0, -0.5]])


def test_the_selected_receivers_are_the_coils_axes(tmp_path):
    with open_scan(write_experiment(tmp_path, random_samples(samples=102))) as scan:
        assert scan.scanner.receiver.axes == ("x", "z")


def test_a_calibration_may_be_padded_with_the_scans_that_its_job_counts(tmp_path):
    with open_calibration(write_experiment(tmp_path, random_samples(13, samples=102), CALIBRATION)) as scan:
        assert scan.frame_count == 9


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("ACQ_MPI_frame_list", "( 8 )\n9 1 0 0 5 2 0 0"),
        ("ACQ_MPI_frame_list", "( 12 )\n9 1 0 0 9 2 0 0 9 3 0 0"),
        ("ACQ_MPI_frame_list", "( 3 )\n9 1 0"),
        ("ACQ_MPI_div", "( 3 )\n100 96 99"),
        ("ACQ_MPI_div", "( 3 )\n0 96 99"),
        ("ACQ_MPI_selection_field_gradient", "( 2 )\n2 2.5"),
        ("PVM_MPI_DriveFieldCycle", 0.05),
        ("BYTORDA", "big"),
    ],
)
def test_a_parameter_that_cannot_be_followed_is_refused_by_name(tmp_path, key, value):
    write_experiment(tmp_path, random_samples(periods=2, samples=102), {"MPI_NSteps": 2, key: value})
    with pytest.raises(InputError, match=f"the parameter {key} "):
        open_scan(tmp_path)

import itertools

import numpy as np
import pytest
from scipy.io import savemat

from recon.core.errors import InputError
from recon.files import ArrayLayout, open_calibration, open_images, open_scan
from recon.files.named_arrays import load_array
from recon.scanner import Scanner
from tests.support.foreign_files import (
    all_spectra,
    all_volts,
    assert_close,
    random_samples,
    write_hdf5,
    write_matlab_73,
)

WRITERS = {
    "scan.npy": np.save,
    "fortran.npy": lambda path, values: np.save(path, np.asfortranarray(values)),
    "five.MAT": lambda path, values: savemat(
        path, {"u": values, "rate": 2.4e6, "who": "me"}, appendmat=False
    ),
    "struct.mat": lambda path, values: savemat(
        path, {"run": {"u": values, "who": "me"}}, do_compression=True
    ),
    "seven.mat": lambda path, values: write_matlab_73(path, {"u": values, "who": "me"}),
    "plain.h5": lambda path, values: write_hdf5(path, {"run/u": values, "rate": 2.4e6}),
}


def make_scanner(periods=1, channels=2):
    receiver = {"channels": channels, "volts_per_count": (0.5,)}
    trajectory = {"kind": "unknown"}
    return Scanner(
        sample_rate_hz=2.4e6, samples=24 * periods, periods=periods, receiver=receiver, trajectory=trajectory
    )


def volts_of(path, scanner, **layout):
    with open_scan(path, ArrayLayout(**layout), scanner) as scan:
        return all_volts(scan)


@pytest.mark.parametrize("name", WRITERS)
def test_frames_in_any_order_of_axes(tmp_path, name):
    samples = random_samples()
    for order in itertools.permutations(range(3)):
        WRITERS[name](tmp_path / name, samples[:, 0].transpose(order))
        assert_close(volts_of(tmp_path / name, make_scanner()), samples / 2)
        np.testing.assert_array_equal(load_array(tmp_path / name), samples[:, 0].transpose(order))


@pytest.mark.parametrize("name", WRITERS)
def test_a_matrix_of_rows_by_voxels(tmp_path, name):
    spectra = np.fft.rfft(random_samples(7))[..., [9, 2, 4]]
    WRITERS[name](tmp_path / name, spectra.reshape(7, -1).T)
    layout = ArrayLayout(
        axes=("frames", "channels", "samples"),
        matrix_axes=("samples", "frames"),
        matrix_bins=(9, 2, 4),
        matrix_background_frames=(-1,),
        grid_size=(3, 2, 1),
        grid_extent_m=(0.03, 0.02, 0),
        grid_meanders=True,
    )
    with open_calibration(tmp_path / name, layout, make_scanner()) as scan:
        assert_close(all_spectra(scan), spectra[..., [1, 2, 0]] / 2)
        assert scan.calibration.frames.tolist() == [0, 1, 2, 5, 4, 3]
        assert scan.calibration.grid.pitch_m[:2] == (0.01, 0.01)


@pytest.mark.parametrize("shape", [(5, 2, 3, 24), (5, 2, 72), (5, 144), (1, 5, 1, 144)])
def test_periods_and_channels_may_share_the_last_axis(tmp_path, shape):
    samples = random_samples(5, periods=3)
    np.save(tmp_path / "scan.npy", samples.swapaxes(1, 2).reshape(shape))
    assert_close(volts_of(tmp_path / "scan.npy", make_scanner(periods=3)), samples / 2)


def test_an_unbroken_record_is_cut_into_frames(tmp_path):
    samples = random_samples(5, periods=3)
    np.save(tmp_path / "scan.npy", samples.transpose(0, 1, 3, 2).reshape(-1, 2))
    assert_close(volts_of(tmp_path / "scan.npy", make_scanner(periods=3)), samples / 2)


def test_matlab_drops_a_last_axis_of_one(tmp_path):
    samples = random_samples(1)
    savemat(tmp_path / "scan.mat", {"u": samples[0, 0].T})
    volts = volts_of(tmp_path / "scan.mat", make_scanner(), axes=("samples", "channels", "frames"))
    assert_close(volts, samples / 2)


def test_real_and_imaginary_parts_on_a_last_axis(tmp_path):
    spectra = np.fft.rfft(random_samples())[:, 0]
    np.save(tmp_path / "scan.npy", np.stack([spectra.real, spectra.imag], axis=-1))
    assert_close(volts_of(tmp_path / "scan.npy", make_scanner(), domain="frequency"), random_samples() / 2)


@pytest.mark.parametrize(
    ("heading", "first"),
    [("", None), ("", np.arange(24) / 2.4e6), ("Time (s),a,b,c", np.arange(24)), (",a,b,c", np.arange(24))],
)
def test_a_column_of_times_is_no_frame(tmp_path, heading, first):
    samples = random_samples(3, channels=1)
    table = np.column_stack([*([] if first is None else [first]), samples[:, 0, 0].T])
    np.savetxt(tmp_path / "scan.csv", table, delimiter=",", header=heading, comments="")
    assert_close(volts_of(tmp_path / "scan.csv", make_scanner(channels=1)), samples / 2)


def test_several_arrays_are_listed(tmp_path):
    path, samples = tmp_path / "run.mat", random_samples()
    savemat(path, {"u": samples[:, 0], "empty_bore": samples[:3, 0], "rate": 2.4e6})
    with pytest.raises(
        InputError, match=r"recon.files.array to one of: u \(6, 2, 24\), empty_bore \(3, 2, 24\)\.$"
    ):
        volts_of(path, make_scanner())
    with pytest.raises(InputError, match=r"no array 'v'.*empty_bore"):
        load_array(path, "v")
    assert_close(volts_of(path, make_scanner(), array="empty_bore"), samples[:3] / 2)


@pytest.mark.parametrize(
    ("values", "layout", "message"),
    [
        (np.zeros((2, 2, 24)), {}, "several ways. Set recon.files.axes"),
        (np.zeros((5, 2, 25)), {}, "does not fit"),
        (np.zeros((5, 2, 24)), {"axes": ("channels", "frames", "samples")}, "does not fit"),
        (np.zeros((5, 2, 24)), {"background_frames": (5,)}, "no background frame 5"),
        (np.zeros((5, 2, 24), complex), {"domain": "time"}, "complex"),
        (np.full((5, 2, 24), np.nan), {}, "NaN"),
        (np.array(["a", "b"]), {}, "no array of numbers"),
    ],
)
def test_what_does_not_fit_is_refused(tmp_path, values, layout, message):
    np.save(tmp_path / "scan.npy", values)
    with pytest.raises(InputError, match=message):
        volts_of(tmp_path / "scan.npy", make_scanner(), **layout)


def test_a_bare_array_needs_a_scanner(tmp_path):
    np.save(tmp_path / "scan.npy", random_samples())
    with pytest.raises(InputError, match="--config"):
        open_scan(tmp_path / "scan.npy")


def write_record(path, heading, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=heading, comments="")
    return path


def test_as_many_frames_as_channels_are_not_guessed(tmp_path):
    samples = random_samples(2)
    np.save(path := tmp_path / "scan.npy", samples.transpose(0, 1, 3, 2).reshape(-1, 2))
    with pytest.raises(InputError, match=r"several ways. Set recon.files.axes"):
        volts_of(path, make_scanner())
    assert_close(volts_of(path, make_scanner(), axes=("samples", "channels")), samples / 2)


@pytest.mark.parametrize("heading", ["CH2,Time (s),CH1,Index", "# y,t,x,index", "Channel B,t,Channel A,n"])
def test_headings_put_the_channels_in_order(tmp_path, heading):
    samples = random_samples(2)
    first, second = samples[:, 0].transpose(1, 0, 2).reshape(2, -1)
    path = write_record(tmp_path / "scan.csv", heading, second, np.arange(48) / 2.4e6, first, np.arange(48))
    assert_close(volts_of(path, make_scanner()), samples / 2)


@pytest.mark.parametrize(("heading", "count"), [("CH1,CH2,CH3", 3), ("CH1", 1)])
def test_another_number_of_channels_is_not_made_to_fit(tmp_path, heading, count):
    path = write_record(tmp_path / "scan.csv", heading, *random_samples(1, 1, count, 48)[0, 0])
    with pytest.raises(InputError, match="does not fit"):
        volts_of(path, make_scanner())


def test_channels_in_different_units_are_converted(tmp_path):
    samples = random_samples(1)
    path = write_record(tmp_path / "scan.csv", "CH1,CH2\nV,mV", samples[0, 0, 0], samples[0, 0, 1] * 1e3)
    assert_close(volts_of(path, make_scanner()), samples / 2)


def test_times_at_another_rate_draw_a_warning(tmp_path, caplog):
    path = write_record(tmp_path / "scan.csv", "Time,CH1,CH2", np.arange(24) / 2e6, *random_samples(1)[0, 0])
    volts_of(path, make_scanner())
    assert "time step of 5e-07" in caplog.text


@pytest.mark.parametrize("write", [savemat, write_matlab_73])
def test_images_in_matlab_files(tmp_path, write):
    series = np.arange(120.0).reshape(2, 3, 4, 5)
    write(path := tmp_path / "images.mat", {"c": series.T, "slices": series[:, 0]})
    with open_images(path, "c") as images:
        assert (np.array(list(images)).tolist(), images.grid.size) == (series.tolist(), (5, 4, 3))
    with open_images(path, "slices", "tyx") as images:
        assert np.array(list(images)).tolist() == series[:, :1].tolist()
    with pytest.raises(InputError, match="Set --array to one of"):
        open_images(path)
    with pytest.raises(InputError, match="Give --axes"):
        open_images(path, "c", "xy")

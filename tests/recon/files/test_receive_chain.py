import contextlib

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from recon.core.errors import InputError
from recon.files import read_transfer_function
from recon.files.description import describe
from recon.files.receive_chain import measured_chain
from recon.scanner import Receiver
from tests.support.foreign_files import RECEIVER, assert_close, seeded, write_matlab_73, write_mdf

FREQUENCIES = np.array([1e4, 2e5, 9e5])
GAINS = np.array([0.1 + 0.2j, -1.5 + 0.5j, 0.3 - 0.7j])
DECIBELS, DEGREES = 20 * np.log10(np.abs(GAINS)), np.angle(GAINS, deg=True)


def write_columns(path, heading, *columns, separator=","):
    np.savetxt(path, np.column_stack(columns), delimiter=separator, header=heading, comments="")
    return path


def assert_is_the_chain(*paths):
    assert_close(read_transfer_function(paths).at(FREQUENCIES), [GAINS])


def test_a_real_touchstone_file(data):
    chain = read_transfer_function([data / "receive-chain/HH_RXCHAIN_X_20151006.S2P"])
    gains = np.abs(chain.values[0])
    assert chain.frequencies_hz[gains.argmax()] == pytest.approx(587.7e3, abs=50)
    assert 20 * np.log10(gains.max()) == pytest.approx(-5.10, abs=0.005)


@pytest.mark.parametrize("names", [("XMAG.CSV", "XPH.CSV"), ("XPH.CSV", "XMAG.CSV")])
def test_a_real_pair_of_traces(data, names):
    gain = read_transfer_function([data / "receive-chain" / name for name in names]).at([1.25e6])[0, 0]
    assert (20 * np.log10(abs(gain)), np.angle(gain, deg=True)) == pytest.approx((-20.8150185, -117.3664278))


def test_both_forms_of_mpifiles(data):
    path = data / "receive-chain/MPS1.h5"
    assert read_transfer_function([path]).at([0.0]) == pytest.approx(0.72967544526 + 0.68379364181j)
    path = data / "receive-chain/tfMPS20191029TworxChannel.h5"
    with h5py.File(path) as file:
        between = file["frequencies"][4:6].mean()
        assert_close(
            read_transfer_function([path]).at([between])[:, 0], file["transferFunction"][:, 4:6].mean(1)
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("options", "pair"),
    [("DB", (DECIBELS, DEGREES)), ("MA", (abs(GAINS), DEGREES)), ("RI", (GAINS.real, GAINS.imag))],
)
def test_touchstone_gives_s21(tmp_path, options, pair, encoding):
    other = np.ones((3, 2))
    heading = f"! Größe\n# kHz S {options} R 50"
    path = write_columns(
        tmp_path / "a.s2p", heading, FREQUENCIES / 1e3, other, *pair, other, other, separator=" "
    )
    path.write_text(path.read_text().replace(".", "," if options == "MA" else "."), encoding)
    assert_is_the_chain(path)


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("", (FREQUENCIES, DECIBELS, DEGREES)),
        ("Freq (MHz),S21 (dB),S21 (deg)", (FREQUENCIES / 1e6, DECIBELS, DEGREES)),
        ("f_kHz,phase_rad,linear_gain", (FREQUENCIES / 1e3, np.angle(GAINS), abs(GAINS))),
        ("Frequenz,Betrag (linear),Phase (Grad)", (FREQUENCIES, abs(GAINS), DEGREES)),
        ("phase,magnitude,frequency", (DEGREES, DECIBELS, FREQUENCIES)),
        ("frequency,magnitude,phase", (FREQUENCIES, DECIBELS, DEGREES)),
        ("frequency,Re,Im", (FREQUENCIES[::-1], GAINS.real[::-1], GAINS.imag[::-1])),
    ],
)
def test_one_csv_file(tmp_path, heading, columns):
    assert_is_the_chain(write_columns(tmp_path / "chain.csv", heading, *columns))


def test_files_are_channels_in_turn(tmp_path):
    paths = [
        write_columns(tmp_path / "x.csv", "f,real,imag", FREQUENCIES, GAINS.real, GAINS.imag),
        write_columns(tmp_path / "y1.csv", "", FREQUENCIES, DECIBELS - 20),
        write_columns(tmp_path / "y2.csv", "", FREQUENCIES, DEGREES),
    ]
    assert_close(read_transfer_function(paths).at(FREQUENCIES), [GAINS, GAINS / 10])


@pytest.mark.parametrize(
    "changes", [{"measurement/isTransferFunctionCorrected": True}, {"measurement/data": None}]
)
def test_the_chain_inside_an_mdf_file(tmp_path, changes):
    changes = changes | {f"{RECEIVER}/transferFunction": np.outer([1, 2j], np.arange(13))}
    assert_close(
        read_transfer_function([write_mdf(tmp_path / "a.mdf", changes=changes)]).at([3e5]), [[3], [6j]]
    )


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([("", FREQUENCIES, DECIBELS)], "Name both files"),
        ([("", FREQUENCIES, DECIBELS), ("", 2 * FREQUENCIES, DEGREES)], "one sweep"),
        ([("", FREQUENCIES, GAINS.real, GAINS.imag)], "does not tell"),
        ([("f,magnitude,phase", FREQUENCIES, abs(GAINS), DEGREES)], "does not tell"),
        ([("f,magnitude (dB),phase", FREQUENCIES, DECIBELS, np.angle(GAINS))], "does not tell"),
        ([("", FREQUENCIES * 0, DECIBELS, DEGREES)], "no sweep"),
    ],
)
def test_doubtful_sweeps_are_refused(tmp_path, files, message):
    paths = [write_columns(tmp_path / f"{number}.csv", *content) for number, content in enumerate(files)]
    with pytest.raises(InputError, match=message):
        read_transfer_function(paths)


@pytest.mark.slow
@seeded(100)
@given(
    st.sampled_from(["a.csv", "a.s1p"]),
    st.sampled_from(["f dB deg", "f re im", "# Hz S DB R 50", "# x", ""]),
    st.lists(
        st.lists(st.sampled_from(["0", "1", "-3", "90", "1e9", "2j", "nan"]), min_size=2, max_size=4),
        max_size=4,
    ),
)
def test_any_sweep_gives_a_chain_or_a_message(tmp_path, name, heading, rows):
    (tmp_path / name).write_text("\n".join([heading, *map(" ".join, rows)]))
    with contextlib.suppress(InputError):
        assert np.isfinite(read_transfer_function([tmp_path / name]).at(FREQUENCIES)).all()


KILOHERTZ, OTHER = FREQUENCIES / 1e3, GAINS[::-1] * 2j
OTHER_DB, OTHER_DEGREES = 20 * np.log10(np.abs(OTHER)), np.angle(OTHER, deg=True)


@pytest.mark.parametrize(
    ("heading", "separator"),
    [
        ("# f_kHz mag_dB phase_deg", " "),
        ("% Frequency (kHz) Magnitude (dB) Phase (deg)", " "),
        ("Frequency / kHz Magnitude in dB Phase deg", " "),
        ("# freq(kHz), mag(dB), phase(deg)", "\t"),
        ('"# Freq [kHz]";"Gain [dB]";"Phase [°]"', ";"),
        ("! IF bandwidth 10 Hz\n!freqKHz,magDB,phaseDeg\n! measured on Monday", ","),
        ("# Frequency,Magnitude,Phase\n# kHz,dB,deg", ","),
        ("Frequency,Magnitude,Phase\n# [kHz],[dB],[deg]", ","),
        ("Frequency,Magnitude,Phase\nkHz,,\n---,---,---", ","),
        ("kHz,dB,deg", ","),
        ("frequency_k_hz,magnitude_d_b,phase_deg", ","),
        ("# Frequencies are in kHz\nFrequency,Magnitude,Phase", ","),
    ],
)
def test_units_count_wherever_the_heading_has_them(tmp_path, heading, separator):
    columns = KILOHERTZ, DECIBELS, DEGREES
    assert_is_the_chain(write_columns(tmp_path / "chain.csv", heading, *columns, separator=separator))


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("f,S11 (dB),S11 (deg),S21 (dB),S21 (deg)", (OTHER_DB, OTHER_DEGREES, DECIBELS, DEGREES)),
        ("f,Real,Imaginary,Magnitude (dB),Phase (deg)", (GAINS.real, GAINS.imag, DECIBELS, DEGREES)),
        ("f,Trace 1 (dB),Frequency,Trace 2 (deg)", (DECIBELS, FREQUENCIES, DEGREES)),
        ("f,Sample,Gain (dB),Error (dB),Temp (°C),Phase", ([1, 2, 3], DECIBELS, [1] * 3, [21] * 3, DEGREES)),
        ("frequency,amplitude,phase", (abs(GAINS), np.angle(GAINS))),
    ],
)
def test_only_the_gain_is_taken_from_further_columns(tmp_path, heading, columns):
    assert_is_the_chain(write_columns(tmp_path / "chain.csv", heading, FREQUENCIES, *columns))


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("f,magX_dB,magY_dB,phaseY_deg,phaseX_deg", (DECIBELS, OTHER_DB, OTHER_DEGREES, DEGREES)),
        ("f,Y (dB),Y (deg),X (dB),X (deg)", (OTHER_DB, OTHER_DEGREES, DECIBELS, DEGREES)),
        ("f,CH2 re,CH1 re,CH1 im,CH2 im", (OTHER.real, GAINS.real, GAINS.imag, OTHER.imag)),
        ("f,dB,dB,deg,deg", (DECIBELS, OTHER_DB, DEGREES, OTHER_DEGREES)),
    ],
)
def test_columns_are_paired_by_their_headings(tmp_path, heading, columns):
    path = write_columns(tmp_path / "chain.csv", heading, FREQUENCIES, *columns)
    assert_close(measured_chain(Receiver(channels=2, chain_files=[path])).values, [GAINS, OTHER])


def test_the_receivers_axes_choose_among_the_channels(tmp_path):
    columns = FREQUENCIES, *[part for n in (1, 2, 3) for part in (n * GAINS.real, n * GAINS.imag)]
    for heading in ("f,re,im,re,im,re,im", "f,re x,im x,re y,im y,re z,im z"):
        path = write_columns(tmp_path / "chain.csv", heading, *columns)
        chain = measured_chain(Receiver(channels=2, axes=("z", "x"), chain_files=[path]))
        assert_close(chain.values, [3 * GAINS, GAINS])
    path = write_columns(tmp_path / "chain.csv", "f,re x,im x,re y,im y", *columns[:5])
    with pytest.raises(InputError, match=r"2 channels \(x, y\), but the scanner has 2 \(x, z\)"):
        measured_chain(Receiver(channels=2, axes=("x", "z"), chain_files=[path]))


def test_a_placeholder_row_is_left_out(tmp_path):
    gains = np.r_[1, 1e-6 * GAINS]
    columns = np.r_[1e3, FREQUENCIES], abs(gains), np.angle(gains)
    chain = read_transfer_function([write_columns(tmp_path / "a.csv", "frequency,amplitude,phase", *columns)])
    assert_close(chain.values, [1e-6 * GAINS])


@pytest.mark.parametrize(
    ("heading", "columns", "message"),
    [
        ("frequency,dB,deg", (KILOHERTZ, DECIBELS, DEGREES), "does not tell their unit"),
        ("f,X (dB),Y (deg)", (FREQUENCIES, DECIBELS, DEGREES), "different channels"),
        ("f,dB,f,deg", (FREQUENCIES, DECIBELS, 2 * FREQUENCIES, DEGREES), "different frequencies"),
        ("f,gain,phase", (FREQUENCIES, DECIBELS + 40, np.angle(GAINS)), "does not tell the units"),
    ],
)
def test_doubtful_headings_are_refused(tmp_path, heading, columns, message):
    with pytest.raises(InputError, match=message):
        read_transfer_function([write_columns(tmp_path / "chain.csv", heading, *columns)])


@pytest.mark.parametrize("write", [savemat, write_matlab_73])
@pytest.mark.parametrize(
    "variables",
    [
        {"f": FREQUENCIES, "H": [GAINS, OTHER], "gain_dB": [DECIBELS, OTHER_DB], "R": 50.0},
        {"freq_kHz": KILOHERTZ, "Hy": OTHER, "Hx": GAINS},
        {"f": FREQUENCIES, "mag_dB": np.c_[DECIBELS, OTHER_DB], "phase_deg": np.c_[DEGREES, OTHER_DEGREES]},
    ],
)
def test_matlab_files(tmp_path, write, variables):
    write(path := tmp_path / "chain.mat", {name: np.atleast_2d(value) for name, value in variables.items()})
    assert_close(measured_chain(Receiver(channels=2, chain_files=[path])).at(FREQUENCIES), [GAINS, OTHER])
    assert describe(path)["frequency_range_hz"] == [1e4, 9e5]


def test_a_matlab_file_with_two_unrelated_gains_is_refused(tmp_path):
    savemat(tmp_path / "chain.mat", {"f": FREQUENCIES, "raw": GAINS, "smoothed": OTHER})
    with pytest.raises(InputError, match=r"not clearly one receive chain.*smoothed"):
        read_transfer_function([tmp_path / "chain.mat"])

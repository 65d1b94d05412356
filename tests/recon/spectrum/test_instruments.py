"""The analyser and the tuning meter against signals that are known in closed form."""

import numpy as np
import pytest

from recon.core.frame import Frame
from recon.scanner import Scanner
from recon.spectrum.analyser import SpectrumAverage, whole_spectrum
from recon.spectrum.settings import Corrections
from recon.spectrum.tones import fit_tones, strongest_line
from recon.spectrum.tuning_meter import TuningMeter

RATE, GAINS = 1e6, np.array([2e-5, -5e-5])


def scanner_of(*drives_hz, samples=5000, periods=1):
    return Scanner(
        sample_rate_hz=RATE,
        samples=samples,
        periods=periods,
        trajectory={"kind": "unknown", "frequencies_hz": drives_hz},
        receiver={"channels": 2, "volts_per_count": GAINS.tolist()},
    )


def frame_of(scanner, lines, noise_v=0.0, number=0, delay_s=0.0):
    """`lines` are (hertz, peak volts, phase of the cosine). The second channel gets half of each."""
    times = delay_s + np.arange(scanner.samples) / RATE
    volts = 0.03 + sum(peak * np.cos(2 * np.pi * hz * times + phase) for hz, peak, phase in lines) + 0 * times
    volts = volts * [[1], [0.5]] + np.random.default_rng(number).normal(0, noise_v, scanner.frame_shape)
    counts = np.rint(volts / GAINS[:, None]).clip(-32768, 32767).astype(np.int16)
    return Frame(counts, number, delay_s=delay_s)


@pytest.mark.parametrize(("hann", "periods"), [(False, 1), (True, 1), (False, 5)])
def test_lines_read_their_volts_and_phase_up_to_nyquist(hann, periods):
    scanner, lines = scanner_of(25e3, periods=periods), [(25e3, 0.2, 0.7), (475e3, 0.01, -2.0)]
    spectrum = whole_spectrum(scanner, frame_of(scanner, lines, delay_s=3e-7), hann)
    assert spectrum.frequencies_hz[-1] == RATE / 2
    for hz, peak, phase in lines:
        (at,) = np.flatnonzero(spectrum.frequencies_hz == hz)
        np.testing.assert_allclose(spectrum.amplitudes_v[:, at], [peak, peak / 2], rtol=3e-3)
        np.testing.assert_allclose(spectrum.phases_rad[:, at], phase, atol=3e-3)


def test_a_line_between_bins_does_not_bury_a_weak_one():
    scanner = scanner_of()
    spectrum = whole_spectrum(scanner, frame_of(scanner, [(25.1e3, 0.5, 0), (50e3, 1e-4, 0)]))
    assert spectrum.amplitudes_v[0, 249] == pytest.approx(1e-4, rel=0.05)


def test_averaging_keeps_or_lowers_the_noise_and_peak_hold_keeps_a_burst():
    scanner = scanner_of(25e3)
    power, coherent, held = SpectrumAverage(16), SpectrumAverage(16, True), SpectrumAverage(holds_peaks=True)
    for number in range(16):
        lines = [(25e3, 0.1, 1.0)] + [(70e3, 0.02, -1.0)] * (number == 3)
        new = whole_spectrum(scanner, frame_of(scanner, lines, 1e-3, number))
        smooth, lowered, peaks = power.add(new), coherent.add(new), held.add(new)
    floor = 2 * 1e-3 / np.sqrt(5000)
    for spectrum, expected in ((smooth, floor), (lowered, floor / 4)):
        assert np.sqrt(np.mean(spectrum.amplitudes_v[0, 400:] ** 2)) == pytest.approx(expected, rel=0.04)
        assert spectrum.amplitudes_v[0, 124] == pytest.approx(0.1, rel=1e-3)
    assert smooth.amplitudes_v[0, 400:].std() < 0.15 * floor
    assert (peaks.amplitudes_v[0, 349], peaks.phases_rad[0, 349]) == pytest.approx((0.02, -1), rel=0.01)


@pytest.mark.parametrize("count", [700, 4096, 300_001])
def test_close_tones_that_do_not_fit_the_record_are_told_apart(count):
    cycles, truth = np.array([16.3, 17.1]) / count, np.array([900 * np.exp(0.4j), 20 * np.exp(-2.5j)])
    signal = 50 + (truth @ np.exp(2j * np.pi * cycles[:, None] * np.arange(count))).real
    np.testing.assert_allclose(fit_tones(signal[None], cycles)[0], truth, rtol=1e-4)


def test_the_meter_reads_feedthrough_headroom_noise_jitter_and_slip():
    scanner, meter, previous = scanner_of(24_510, 26_042), TuningMeter(), None
    jitters = np.random.default_rng(1).normal(0, 0.01, 33)
    for number, jitter in enumerate(jitters):
        peak = 0.2 if number == 0 else 0.02
        lines = [(24_510, peak, 3.0 + 0.05 * number + jitter), (26_042, 0.1, -1.0)]
        frame = frame_of(scanner, lines, 2e-4, number, delay_s=1e-7 * (number % 3))
        readings, previous = meter.measure(scanner, Corrections(), frame, previous), frame
        if number == 0:
            assert np.isnan([readings.change_db, readings.jitter_rad]).all()
            assert readings.headroom_db[0] == pytest.approx(20 * np.log10(32767 * 2e-5 / 0.33), abs=0.05)
            meter.mark_start(readings)
    np.testing.assert_allclose(readings.feedthrough_v, [[0.02, 0.1], [0.01, 0.05]], rtol=2e-3)
    np.testing.assert_allclose(readings.change_db, [[-20, 0]] * 2, atol=0.02)
    np.testing.assert_allclose(readings.phases_rad[:, 1], -1, atol=1e-3)
    np.testing.assert_allclose(readings.slip_rad, [[0.05, 0]] * 2, atol=1e-3)
    np.testing.assert_allclose(readings.jitter_rad[:, 0], np.diff(jitters).std(ddof=1) / 2**0.5, rtol=0.03)
    assert readings.jitter_rad[:, 1].max() < 2e-4
    np.testing.assert_allclose(readings.noise_v_per_root_hz, 2e-4 / np.sqrt(RATE / 2), rtol=0.06)


def test_a_dense_periodic_signal_is_not_taken_for_noise():
    scanner = scanner_of(25e3)
    comb = np.random.default_rng(9).integers(-3000, 3000, scanner.frame_shape, np.int16)
    first, second = (Frame(frame_of(scanner, [], 2e-4, number).samples + comb) for number in (0, 1))
    readings = TuningMeter().measure(scanner, Corrections(), second, first)
    np.testing.assert_allclose(readings.noise_v_per_root_hz, 2e-4 / np.sqrt(RATE / 2), rtol=0.06)


def test_an_unknown_drive_is_found_and_held_once_marked():
    scanner, meter = scanner_of(), TuningMeter()
    assert strongest_line(frame_of(scanner, [], 1e-3).samples) is None
    assert meter.measure(scanner, Corrections(), frame_of(scanner, [], 1e-3)).frequencies_hz == ()
    start = meter.measure(scanner, Corrections(), frame_of(scanner, [(25_137, 0.3, 1), (75_411, 0.01, 0)]))
    assert start.frequencies_hz == pytest.approx([25_137], abs=0.1)
    meter.mark_start(start)
    tuned = meter.measure(scanner, Corrections(), frame_of(scanner, [(25_137, 0.003, 1), (75_411, 0.01, 0)]))
    assert tuned.change_db[0, 0] == pytest.approx(-40, abs=0.1)


def test_headroom_is_measured_from_the_devices_own_limit():
    scanner = scanner_of(25e3)
    counts = np.zeros(scanner.frame_shape, np.int16)
    counts[:, 7] = -819, -32768
    readings = TuningMeter().measure(scanner, Corrections(), Frame(counts), full_scale=8190)
    assert (readings.headroom_db.tolist(), readings.is_clipped) == (pytest.approx([20, 0]), True)

"""The spectrometer's maths, on frames that are written out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.particles.averaging import SampleAverage
from recon.particles.harmonics import HarmonicMeter
from recon.particles.reference import reference_signal, scale_of
from scanner_drivers.simulation.source import create_source
from tests.support.spectrometer import DRIVE_HZ, LAG_S, THERMAL_T, langevin, small, true_harmonics

SWING = {"scanner.samples": 50_000, "scanner.trajectory.swing_t": 0.03, "scanner.trajectory.swing_hz": 50}


def counts(harmonics, late_s=0.0):
    """The preset's coil, high-pass and resonance, under a sine that starts at 0.4 rad."""
    hz = DRIVE_HZ * np.arange(1, len(harmonics) + 1)
    chain = 1j * hz / (20e3 + 1j * hz) / (1 - (hz / 650e3) ** 2 + 1j * hz / 650e3 / 1.5)
    angles = 2 * np.pi * DRIVE_HZ * (np.arange(5000) / 2.5e6 + late_s) + 0.4 - np.pi / 2
    waves = np.exp(1j * np.outer(angles, hz / DRIVE_HZ))
    return 32768 * (waves @ (harmonics * chain * 2j * np.pi * hz * 6e-7)).real[None]


def average_of(settings, frames):
    average = SampleAverage(HarmonicMeter(settings.scanner, settings.recon))
    for frame in frames:
        average.add(frame)
    return average


def measured(harmonics, *changes):
    noise = np.random.default_rng(1).normal(0, 0.01, (1, 5000))
    return average_of(small(*changes), [Frame(counts(harmonics) + noise, background=0 * noise)]).mean(0)


def simulated(settings):
    """One sweep of the simulator, less one of its empty holder."""
    source, steps = create_source(settings.scanner, settings.simulator), settings.scanner.trajectory.steps
    frames = [Frame(source.render(number), number) for number in range(steps)]
    source.empty = True
    empty = [source.render(steps + number).astype(np.float32) for number in range(steps)]
    return average_of(settings, [replace(one, background=empty[one.number]) for one in frames])


def test_harmonics_come_back_through_chain_delay_trigger_and_background():
    truth, holder = true_harmonics(offset_t=0.003), np.array([3, 0.1j, 0.2, 0, 0.05])
    settings = small({"scanner.trigger_s": 3e-6, "recon.corrections.trigger_shift_s": 1e-6})
    frame = Frame(
        counts(truth, 4.2e-6) + counts(holder, 4.2e-6), delay_s=0.2e-6, background=counts(holder, 4e-6)
    )
    assert average_of(settings, [frame]).mean(0).moments[:15] == pytest.approx(truth, abs=1e-9)


@pytest.mark.slow
def test_the_noise_floor_is_the_scatter_of_a_harmonic_and_falls_with_averaging():
    random = np.random.default_rng(2)
    frames = [Frame(counts(true_harmonics()) + random.normal(0, 9, (1, 5000)), n) for n in range(100)]
    singles = [average_of(small(), [frame]).mean(0) for frame in frames[:64]]
    scatter = np.std([one.moments for one in singles], axis=0)
    floor = np.mean([one.noise for one in singles], axis=0)
    assert np.mean(floor / scatter) == pytest.approx(1, abs=0.05)
    assert np.mean(average_of(small(), frames).mean(0).noise / floor) == pytest.approx(0.1, rel=0.06)


@pytest.mark.parametrize("offset_t", [0.0, 0.004])
def test_without_a_lag_the_loop_is_the_langevin_curve(offset_t):
    truth = true_harmonics(offset_t=offset_t, lag_s=0, count=49)
    loop = measured(truth, {"scanner.trajectory.offset_t": [offset_t, 0, 0]}).loop
    curve = langevin(loop.fields_t)
    assert loop.moments == pytest.approx(np.array([curve - curve[[0, -1]].mean()] * 2), abs=2e-4)
    assert loop.widths_t == pytest.approx([4.161 * THERMAL_T] * 2, rel=0.003)
    assert loop.shifts_t == pytest.approx([0, 0], abs=2e-5)
    assert np.nanmax(loop.slopes) == pytest.approx(1 / 3 / THERMAL_T, rel=0.003)


def test_a_lag_opens_the_loop_as_the_debye_equation_does():
    loop, step_s = measured(true_harmonics(count=49)).loop, 1 / DRIVE_HZ / 20_000
    field_t, moments = -0.02 * np.cos(2 * np.pi * np.arange(10_000) / 20_000), [float(langevin(-0.02))]
    for target in langevin(field_t)[1:]:
        moments.append(moments[-1] + (target - moments[-1]) * -np.expm1(-step_s / LAG_S))
    slope = np.gradient(moments, field_t)[1000:-1000]
    above = field_t[1000:-1000][slope > slope.max() / 2]
    peak_t = field_t[1000:-1000][slope.argmax()]
    assert loop.shifts_t == pytest.approx([peak_t, -peak_t], rel=0.02)
    assert loop.widths_t == pytest.approx([np.ptp(above)] * 2, rel=0.01)


def test_a_drive_that_is_too_weak_gives_no_width():
    loop = measured(true_harmonics(0.002, lag_s=0), {"scanner.trajectory.amplitudes_t": [0.002]}).loop
    assert np.isnan(loop.widths_t).all()


def test_a_swing_gives_the_curve_beyond_the_drive():
    loop = simulated(small(SWING, {"scanner.particles.relaxation_s": 0, "simulator.drift": 0})).mean(0).loop
    assert loop.fields_t[-1] > 0.045
    assert loop.moments == pytest.approx(np.array([langevin(loop.fields_t)] * 2), abs=0.015)
    assert loop.widths_t == pytest.approx([4.161 * THERMAL_T] * 2, rel=0.03)


def test_each_step_has_its_own_offset():
    offsets_t = [-0.004, 0.0, 0.011]
    average = simulated(small({"scanner.trajectory.offsets_t": [[x, 0, 0] for x in offsets_t]}))
    for step, offset_t in enumerate(offsets_t):
        assert average.mean(0, step).moments[:15] == pytest.approx(
            true_harmonics(offset_t=offset_t), abs=1e-3
        )


def test_two_drives_give_each_coils_harmonics_and_their_mixing_products():
    fields = {"frequencies_hz": [25e3, 20e3], "amplitudes_t": [0.012, 0.007], "phases_rad": [0.4, 1.0]}
    average = simulated(small({"scanner.trajectory": fields, "scanner.receiver.channels": 2}))
    # The moment over both drives' phases, which does not depend on their frequencies.
    angles = np.meshgrid(*[2 * np.pi * np.arange(64) / 64] * 2, indexing="ij")
    x, y = 0.012 * np.cos(angles[0]) + 1e-12, 0.007 * np.cos(angles[1])
    along_x, along_y = (np.fft.fft2(langevin(np.hypot(x, y)) * one / np.hypot(x, y)) / 2048 for one in (x, y))
    lag = 2j * np.pi * LAG_S
    assert average.mean(1).moments[2] == pytest.approx(along_y[0, 3] / (1 + lag * 60e3), abs=2e-3)
    assert average.mean(0).mixing[1, 2] == pytest.approx((65e3, along_x[1, 2] / (1 + lag * 65e3)), abs=3e-3)
    assert average.mean(0).loop is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "swing", [{}, SWING | {"scanner.samples": 2000, "scanner.trajectory.swing_hz": 1250}]
)
@pytest.mark.parametrize(
    "particles",
    [
        {"model": "lognormal", "spread": 0.2},
        {"model": "anisotropic", "anisotropy_j_per_m3": 3e3},
        {"model": "brownian", "relaxation_s": 2e-6},
        {"model": "neel", "anisotropy_j_per_m3": 3e3},
    ],
)
def test_every_particle_model_is_simulated(particles, swing):
    settings = small({"scanner.particles": particles}, swing)
    times_s = np.arange(20 * 512) / 512 / DRIVE_HZ
    field_t = 0.02 * np.sin(2 * np.pi * DRIVE_HZ * times_s + 0.4) + 0.03 * bool(swing) * np.sin(
        2500 * np.pi * times_s
    )
    truth = np.fft.rfft(settings.scanner.particles.periodic_moment(field_t, 20 / DRIVE_HZ))[[20, 60, 100]]
    assert abs(simulated(settings).mean(0).moments[[0, 2, 4]]) == pytest.approx(abs(truth) / 5120, abs=2e-3)


def test_a_reference_gives_moment_and_iron_and_says_where_it_does_not_hold():
    known = {"reference_iron_kg": 50e-9, "reference_moment_a_m2": 4e-6}
    signal = reference_signal(measured(0.5 * true_harmonics(count=49)))
    options = small().recon.spectrometer.replace(reference_signal=signal, **known)
    unknown = measured(0.15 * true_harmonics(count=49), {"scanner.receiver.sensitivity_v_s": 1e-6})
    scale = scale_of(unknown, options)
    assert (scale.iron_kg, scale.factor * unknown.loop.peak) == pytest.approx((15e-9, 1.2e-6), rel=1e-3)
    assert (scale.unit, scale.notes) == ("A m²", ())
    assert "only an estimate" in scale_of(measured(true_harmonics(lag_s=3e-6)), options).notes[0]
    weaker = scale_of(measured(true_harmonics(0.01), {"scanner.trajectory.amplitudes_t": [0.01]}), options)
    assert np.isnan(weaker.iron_kg)
    assert weaker.unit == "A m²"
    with pytest.raises(InputError, match="no signal"):
        reference_signal(measured(np.zeros(5)))


def test_a_doubtful_average_says_why():
    frames = [Frame(counts(true_harmonics())), Frame(counts(0.5 * true_harmonics()), 1, clipped=True)]
    notes = " ".join(average_of(small(), frames).mean(0).notes)
    assert all(part in notes for part in ("clipped in 1", "not subtracted", "changed by 50%"))
    assert "polarity" in measured(-true_harmonics()).notes[0]
    assert measured(true_harmonics(), {"recon.corrections.min_frequency_hz": 40e3}).loop is None


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"scanner.samples": 5050}, "whole number"),
        ({"scanner.trajectory.swing_t": 0.03}, "25 Hz"),
        ({"scanner.trajectory.amplitudes_t": [20]}, "0.02"),
        ({"scanner.trajectory.frequencies_hz": [250e3]}, "fifth harmonic"),
        ({"recon.corrections.max_frequency_hz": 1e5}, "leaves out"),
        ({"recon.spectrometer.reference_iron_kg": 1e-8}, "both or neither"),
    ],
)
def test_what_cannot_be_measured_is_refused(changes, complaint):
    with pytest.raises(InputError, match=complaint):
        average_of(small(changes), [])

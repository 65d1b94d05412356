"""Fields in tesla, judged by what the emulated coils really make."""

import numpy as np
import pytest

import config
from app.loop.source import create_digitizer
from recon.core.errors import InputError
from scanner_drivers.digitizer import DigitizerError, Fault
from tests.support.benches import read_until_fault, take
from tests.support.racks import RackBench, is_silent, rack_settings

pytestmark = pytest.mark.slow


def with_coil(index, table="drive_coils", **changes):
    coils = [coil.model_dump(exclude_none=True) for coil in getattr(config.load("rack").digitizer, table)]
    coils[index] = {key: value for key, value in (coils[index] | changes).items() if value is not None}
    return {f"digitizer.{table}": coils}


def test_amplitude_phase_and_coupling_are_regulated_and_reported():
    with RackBench({"scanner.trigger_s": 1.31e-5, "digitizer.emulation.warm_drift": 0}) as bench:
        bench.digitizer.start()
        reading = take(bench.digitizer, 2)[-1].drive
        amplitude, degrees, crossed = bench.errors()
        assert amplitude < 0.001
        assert degrees < 0.1
        assert crossed < 0.001
        np.testing.assert_allclose(reading.mean_t.T, bench.true_fields_t(), atol=5e-6)
        assert (reading.coils, reading.rounds) == (("x", "y", "z"), 4)
        assert bench.rack.coils.highest < 1.01
        bench.digitizer.start()
        take(bench.digitizer, 1)
        assert not any(board.cuts for board in bench.rack.boards)


def test_without_regulation_the_fields_are_wrong_and_the_frames_say_so():
    with RackBench({"digitizer.regulation.mode": "off"}) as bench:
        bench.digitizer.start()
        reading = take(bench.digitizer, 1)[0].drive
        assert np.greater(bench.errors(), (0.09, 10, 0.02)).all()
        np.testing.assert_allclose(reading.mean_t.T, bench.true_fields_t(), atol=1e-4)
        assert reading.rounds == 0


def test_without_decoupling_each_output_plays_one_sine_and_a_coil_needs_no_sense_coil():
    with RackBench({"digitizer.regulation.decouple": False, **with_coil(2, sense=None)}) as bench:
        bench.digitizer.start()
        reading = take(bench.digitizer, 1)[0].drive
        assert np.count_nonzero(reading.applied_v) == 3
        assert np.isnan(reading.mean_t).all(axis=0).tolist() == [False, False, True]
        np.testing.assert_allclose(np.abs(np.diag(bench.true_fields_t())), [0.012, 0.011, 0.01095], rtol=0.01)


@pytest.mark.parametrize(
    ("mode", "seconds", "least", "most"), [("continuous", 60, 0, 0.005), ("before", 15, 0.01, 0.09)]
)
def test_a_drift_of_five_percent_in_a_minute_is_held_unless_that_is_off(mode, seconds, least, most):
    slow = {"scanner.sample_rate_hz": 31250, "scanner.trajectory.base_frequency_hz": 31250}
    slow |= {
        "scanner.samples": 1320,
        "scanner.trajectory.dividers": [11, 10, 12],
        "scanner.particles.diameter_m": 1e-8,
    }
    drift = {"digitizer.emulation.warm_drift": 0.085, "digitizer.regulation.mode": mode}
    with RackBench({**slow, **drift, "digitizer.emulation.warming_s": 60, "simulator.paced": False}) as bench:
        bench.digitizer.start()
        worst, volts = 0.0, []
        for _ in range(round(seconds / bench.settings.scanner.duration_s)):
            volts.append(np.abs(np.diag(take(bench.digitizer, 1)[0].drive.applied_v)))
            worst = max(worst, bench.errors()[0])
        assert least <= worst < most
        assert np.abs(np.diff(np.log(volts), axis=0)).max() <= 0.0051
        assert (volts[-1] > 1.05 * volts[0]).all() == (mode == "continuous")


def swap(pickups):
    pickups.sense_inputs[1:] = pickups.sense_inputs[:0:-1]


FAULTS = {
    "dead": lambda pickups: pickups.sense_gains.put(1, 0),
    "reversed": lambda pickups: pickups.sense_gains.put(1, -1),
    "swapped with that of [yz]": swap,
    "clipped, noisy": lambda pickups: pickups.sense_limits_v.put(1, 0.42),
    "shows 5.% of": lambda pickups: pickups.sense_gains.put(1, 0.6),
}


@pytest.mark.parametrize("is_running", [False, True])
@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_sense_coil_is_named_and_ends_the_drive_before_a_field_is_too_high(words, is_running):
    def run():
        if is_running:
            bench.digitizer.start()
            take(bench.digitizer, 1)
        FAULTS[words](bench.rack.pickups)
        if not is_running:
            bench.digitizer.start()
        raise read_until_fault(bench.digitizer)[0]

    with RackBench() as bench:
        with pytest.raises(DigitizerError, match=rf"(?=.*y \(input 4\)).*({words}).*drive is off") as caught:
            run()
        assert caught.value.fault is Fault.FIELD
        assert all(is_silent(board) for board in bench.rack.boards)
        assert bench.rack.coils.highest < 1.2


def test_a_sense_coil_that_overloads_the_adc_is_named():
    with RackBench(with_coil(0, sense={"input": 2, "v_per_t": 95})) as bench:
        with pytest.raises(DigitizerError, match=r"drive coil x .* clipped by the ADC"):
            bench.digitizer.start()
        assert bench.rack.coils.highest < 1.01


def test_a_coil_far_stronger_than_its_calibration_is_found_at_a_low_field():
    with RackBench({"digitizer.emulation.coil_error": 0.45}) as bench:
        with pytest.raises(DigitizerError, match=r"drive coil x .* shows 145%"):
            bench.digitizer.start()
        assert bench.rack.coils.highest < 0.3


def test_a_sense_coil_that_fades_cannot_push_the_field_past_120_percent():
    changes = {"simulator.paced": False, "digitizer.regulation.largest_step": 0.05}
    with RackBench(changes) as bench:
        bench.digitizer.start()

        def fade():
            for _ in range(3000):
                take(bench.digitizer, 1)
                bench.rack.pickups.sense_gains[0] *= 0.999

        with pytest.raises(DigitizerError, match=r"coil x needs \+"):
            fade()
        assert 1.05 < bench.rack.coils.highest < 1.2


def test_volts_that_regulation_would_need_are_refused_and_not_clamped():
    with RackBench(with_coil(1, limit_v=0.41)) as bench:
        with pytest.raises(DigitizerError, match=r"coil y would take 0.4\d* V, over its limit_v of 0.41"):
            bench.digitizer.start()
        assert bench.rack.coils.highest < 0.3


def test_stop_ends_a_regulation():
    with RackBench() as bench:
        bench.digitizer.watch_drive(lambda state: bench.digitizer.expect_stop())
        bench.digitizer.start()
        assert bench.digitizer.read(0.01) is None
        assert bench.rack.coils.highest < 0.3
        assert all(is_silent(board) for board in bench.rack.boards)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (with_coil(0, limit_t=0.011), "x is asked for 12 mT, over its limit_t of 11 mT"),
        (with_coil(0, limit_v=0.4), "x would take 0.48 V, over its limit_v"),
        (with_coil(2, field="sweep"), "No coil plays the drive field z"),
        (with_coil(2, output=1), "two drive_coils have output 1"),
        (with_coil(2, output=7), "no output 7"),
        (with_coil(2, sense={"input": 5, "v_per_t": 1}), "Input 5 has both"),
        (with_coil(0, "focus_coils", output=4, slow=True), "fourth slow output"),
        ({"scanner.trajectory.offset_t": [0, 0.021, 0]}, "y would make 21 mT, over its limit_t"),
        ({"scanner.trajectory.offset_t": [0, 0, 0.001], "digitizer.focus_coils": []}, "a static focus field"),
        (
            {"scanner.trajectory.offset_t": [0.01, 0, 0], **with_coil(0, "focus_coils", output=1)},
            "OUT1 would run from -0.08 to 0.88 V",
        ),
        (
            {"scanner.trajectory.offset_t": [-0.01, 0, 0], **with_coil(0, "focus_coils", slow=True)},
            "a slow output gives 0 to 1.8 V",
        ),
    ],
)
def test_what_cannot_be_played_is_refused_before_connecting(changes, words):
    with pytest.raises(InputError, match=words):
        create_digitizer(rack_settings(changes))


def test_the_emulator_refuses_particles_that_it_does_not_model():
    digitizer = create_digitizer(
        rack_settings({"scanner.particles.model": "lognormal", "scanner.particles.spread": 0.2})
    )
    with pytest.raises(InputError, match=r"scanner\.particles\.model"):
        digitizer.open()

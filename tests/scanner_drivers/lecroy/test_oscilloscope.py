import struct

import numpy as np
import pytest
from pydantic import ValidationError

from recon.core.errors import InputError
from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.lecroy.settings import LeCroySettings
from tests.support.benches import (
    SCANNER,
    ToneSource,
    UsbBench,
    VicpBench,
    read_until_fault,
    take,
    true_number,
)


@pytest.fixture
def bench():
    with VicpBench() as bench:
        yield bench


def numbers(digitizer, count, tolerance=4):
    device = digitizer.open()
    digitizer.start(count)
    return [true_number(frame, device, tolerance=tolerance) for frame in take(digitizer, count)]


def rewrite(bench, old, new):
    """Make the oscilloscope hear something else than the driver says."""
    execute = bench.scope.execute
    bench.patch(bench.scope, "execute", lambda message: execute(message.replace(old, new)))


@pytest.mark.slow
@pytest.mark.parametrize("header", [b"OFF", b"SHORT", b"LONG"])
@pytest.mark.parametrize("order", [b"LO", b"HI"])
def test_any_header_mode_and_byte_order(bench, header, order):
    rewrite(bench, b"CHDR OFF;CFMT DEF9,WORD,BIN;CORD LO", b"CHDR %b;CORD %b" % (header, order))
    assert numbers(bench.digitizer(volts_per_division=[0.1, 0.2], offset_v=[-0.05], segments=2), 3) == [
        0,
        1,
        2,
    ]


def test_eight_bits(bench):
    digitizer = bench.digitizer(bits=8, volts_per_division=[0.08], offset_v=[0.0016])
    device = digitizer.open()
    digitizer.start(1)
    (frame,) = take(digitizer, 1)
    assert device.volts_per_count == pytest.approx((0.0032, 0.0032))
    assert 50 < frame.samples.max() < 100
    true_number(frame, device, tolerance=220)


def test_each_segment_has_its_own_time_and_offset(bench):
    digitizer = bench.digitizer(segments=20)
    device = digitizer.open()
    digitizer.start(30)
    frames = take(digitizer, 30)
    assert digitizer.read(0.01) is None
    assert [true_number(frame, device) for frame in frames] == list(range(30))
    np.testing.assert_allclose(
        np.diff([frame.timestamp_s for frame in frames]), SCANNER.interval_s, atol=1e-5
    )
    delays = np.array([frame.delay_s for frame in frames]) * SCANNER.sample_rate_hz
    assert np.abs(delays).max() <= 0.5
    assert delays.std() > 0.2


def test_clipping_is_judged_by_the_screen_not_by_16_bits(bench):
    digitizer = bench.digitizer(volts_per_division=[0.1, 0.05])
    digitizer.open()
    digitizer.start(1)
    (frame,) = take(digitizer, 1)
    assert frame.clipped
    assert np.abs(frame.samples).max() < 30000


def test_the_settings_reach_the_oscilloscope(bench):
    bench.digitizer(
        channels=[8, 3], coupling="D50", trigger_source="C5", trigger_slope="falling", external_clock=True
    ).open()
    expected = {"C8:TRA": "ON", "C3:CPL": "D50", "C5:TRSL": "NEG", "RCLK": "EXTERNAL", "TDIV": "2.000E-04"}
    assert expected.items() <= bench.scope.values.items()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "old", "new", "complaint"),
    [
        ({"volts_per_division": [20]}, b"", b"", "VDIV 20 and took 10. Change digitizer.volts_per_division"),
        ({"trigger_level_v": 9}, b"", b"", "digitizer.trigger_level_v"),
        (
            {"trigger_source": "EX"},
            b"",
            b"",
            'TRLV 0.5 and took 0.4. Change digitizer.trigger_source to "EX10"',
        ),
        ({"channels": [1, 8]}, b"C8:", b"C9:", r"refused C8:TRA ON \(no such input\)"),
        ({}, b"MSIZ 5.000000E+03", b"MSIZ 2500", "took 2502 points"),
        ({}, b"TRDL -", b"TRDL ", "after the trigger"),
    ],
)
def test_what_it_does_not_take_is_refused(bench, changes, old, new, complaint):
    rewrite(bench, old, new)
    with pytest.raises(DigitizerError, match=complaint):
        bench.digitizer(**changes).open()


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [(b"WARNING : CURRENT REMOTE CONTROL INTERFACE IS LXI", "Utilities Setup"), (b"ACME,X,1,2", "no LeCroy")],
)
def test_the_wrong_interface_or_instrument_is_named(bench, reply, complaint):
    bench.patch(bench.scope, "execute", lambda message: [reply, b"\n"])
    with pytest.raises(DigitizerError, match=complaint) as caught:
        bench.digitizer().open()
    assert caught.value.fault is Fault.REFUSED


@pytest.mark.parametrize(
    ("rate_hz", "division"), [(5e6, "2.000E-04"), (2e6, "5.000E-04"), (10e6, "1.000E-04")]
)
def test_a_model_without_a_rate_setting_reaches_the_rate_by_its_time_base(rate_hz, division):
    scanner = SCANNER.replace(sample_rate_hz=rate_hz, samples=1632)
    with VicpBench(ToneSource(scanner)) as bench:
        bench.scope.rate_follows_time_base = True
        digitizer = bench.digitizer()
        device = digitizer.open()
        digitizer.start(2)
        assert [true_number(frame, device, scanner) for frame in take(digitizer, 2)] == [0, 1]
        assert bench.scope.values["TDIV"] == division


def test_a_rate_that_no_time_base_gives_is_refused_with_those_that_were_seen(bench):
    bench.scope.rate_follows_time_base = True
    with pytest.raises(DigitizerError, match=r"2.5e\+06 Hz and took 5e\+06, 1e\+07, 2e\+07 Hz"):
        bench.digitizer().open()


def test_the_record_decides_where_no_rate_is_reported(bench):
    rewrite(bench, b"SamplingRate", b"Unknown")
    digitizer = bench.digitizer()
    assert numbers(digitizer, 1) == [0]
    digitizer.close()
    bench.patch(bench.scope, "_rate_hz", lambda: 1e6)
    with pytest.raises(DigitizerError, match=r"points at 1e\+06 Hz"):
        bench.digitizer().open()


def test_an_overloaded_input_is_refused(bench):
    bench.scope.values["C2:CPL"] = "OVL"
    with pytest.raises(DigitizerError, match="C2 is OVL"):
        bench.digitizer().open()


def test_an_old_record_is_never_shown_as_new(bench):
    digitizer = bench.digitizer()
    digitizer.open()
    digitizer.start(1)
    take(digitizer, 1)
    rewrite(bench, b"TRMD SINGLE", b"STOP")
    rewrite(bench, b"INR?", b"*OPC?")
    digitizer.start(1)
    error, frames = read_until_fault(digitizer)
    assert ("old record" in str(error), frames) == (True, [])


def test_a_turned_knob_ends_the_run(bench):
    digitizer = bench.digitizer()
    digitizer.open()
    bench.scope.values["C2:VDIV"] = "1"
    digitizer.start()
    error, frames = read_until_fault(digitizer)
    assert ("vertical scale of C2" in str(error), frames) == (True, [])


def block(operation, sequence, payload):
    return struct.pack(">BBBxI", operation, 1, sequence, len(payload)) + payload


@pytest.mark.slow
@pytest.mark.parametrize("numbered", [True, False])
def test_stale_replies_service_requests_and_stray_line_ends_are_passed_over(bench, numbered):
    blocks = bench.server._blocks

    def noisy(reply, sequence):
        if reply:
            if numbered:
                yield block(0x81, (sequence - 2) % 255 + 1, b"8193\n")
            yield block(0x81, sequence * numbered, b"\n")
            pieces = list(blocks(reply, sequence * numbered))
            yield from (*pieces[:2], block(0x89, 0, b"1"), *pieces[2:])

    bench.patch(bench.server, "_blocks", noisy)
    assert numbers(bench.digitizer(), 80) == list(range(80))  # Sequence numbers wrap on the way.


@pytest.mark.parametrize(("samples", "longest"), [(1632 * 40, 2**30), (4896, 1000), (4896, 4096)])
def test_long_and_split_usb_replies(samples, longest):
    scanner = SCANNER.replace(samples=samples)
    with UsbBench(ToneSource(scanner)) as bench:
        bench.usb.longest_transfer = longest
        digitizer = bench.digitizer()
        device = digitizer.open()
        digitizer.start(2)
        assert [true_number(frame, device, scanner) for frame in take(digitizer, 2)] == [0, 1]


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"host": "127.0.0.1", "resource": "USB0::1::2::A::INSTR"},
        {"host": "tcp://127.0.0.1:1861"},
        {"host": ""},
        {"resource": "USB0::0x05FF::0x1023::*::INSTR"},
        {"resource": "TCPIP::127.0.0.1::INSTR"},
        {"host": "127.0.0.1", "channels": [1, 1]},
    ],
)
def test_settings_name_exactly_one_device(settings):
    with pytest.raises(ValidationError):
        LeCroySettings(**settings)


def test_settings_must_fit_the_channels():
    with pytest.raises(InputError, match=r"digitizer\.channels has 1 values"):
        LeCroySettings(host="127.0.0.1", channels=[2]).create(SCANNER)
    with pytest.raises(InputError, match=r"digitizer\.segments"):
        LeCroySettings(host="127.0.0.1", segments=9999).create(SCANNER.replace(samples=10**6))

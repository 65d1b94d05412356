import struct

import lecroyscope
import numpy as np
import pytest

from recon.core.errors import InputError
from recon.files import ArrayLayout, open_scan
from recon.files.lecroy.traces import describe_trace, read_trace
from scanner_drivers.simulation.lecroy_scope import EmulatedScope
from tests.support.benches import SCANNER, ToneSource, tones


def save(folder, commands="", channels=(1, 2)):
    scope = EmulatedScope(ToneSource(SCANNER), paced=False)
    scope.execute(f"TDIV 2E-4;TRDL -1E-3;C1:TRLV 1;CORD LO;SEQ ON,3;{commands};ARM".encode())
    for channel in channels:
        reply = b"".join(scope.execute(b"C%d:WF?" % channel))
        (folder / f"C{channel}scan.trc").write_bytes(reply[reply.index(b"#") : -1])
    return folder / "C1scan.trc"


@pytest.mark.parametrize(
    ("name", "shape", "rate_hz", "volts"),
    [
        ("pulse", (1, 502), 1e9, (-0.023959, -1.33591, 2.50394)),
        ("pulse_sequence", (20, 502), 1e9, (0.00803968, -1.4319, 2.56794)),
        ("issue_1", (1, 100002), 1e7, (0.329983, 0.322763, 0.331165)),
    ],
)
def test_real_records(data, name, shape, rate_hz, volts):
    path = data / "lecroy" / f"{name}.trc"
    facts, record = describe_trace(path), read_trace(path)
    assert (facts["segments"], facts["samples"], facts["sample_rate_hz"]) == (*shape, rate_hz)
    ours = record.counts * record.volts_per_count + record.offset_volts
    assert (ours[0, 0], facts["min_volts"], facts["max_volts"]) == pytest.approx(volts, rel=1e-5)
    theirs = lecroyscope.Trace(path.read_bytes())
    np.testing.assert_allclose(ours, np.atleast_2d(theirs.voltage), atol=1e-9)
    assert facts["time"][:23] == theirs.header["trigger_time"][:23]
    if shape[0] > 1:
        np.testing.assert_array_equal([record.trigger_s, record.first_sample_s], theirs.trigger_times)
    with open_scan(path) as scan:
        assert (scan.frame_count, scan.scanner.samples) == shape
        np.testing.assert_array_equal(scan.frame(-1).samples[0], record.counts[-1])


def test_a_real_header_without_its_samples(data):
    with pytest.raises(InputError, match=r"header\.trc is cut short: it announces 200 x 2002"):
        describe_trace(data / "lecroy" / "header.trc")


@pytest.mark.parametrize(
    ("commands", "start_s"), [("", 0), ("CORD HI", 0), ("TDIV 5E-4;TRDL 0", 0), ("TRDL 0", -1e-3)]
)
def test_frames_start_at_the_trigger_or_else_with_the_screen(tmp_path, commands, start_s):
    with open_scan(save(tmp_path, commands), ArrayLayout(background_frames=[-1]), SCANNER) as scan:
        assert scan.scanner.trigger_s == pytest.approx(start_s)
        assert list(scan.is_background) == [False, False, True]
        for index in range(3):
            frame = scan.frame(index)
            counts = frame.samples * (scan.scanner.receiver.gains / SCANNER.receiver.gains)[:, None]
            np.testing.assert_allclose(counts, tones(SCANNER, start_s + frame.delay_s) + 100 * index, atol=2)
            assert abs(frame.delay_s) <= 2e-7
            assert not frame.clipped


def test_clipping(tmp_path):
    path = save(tmp_path, "C2:VDIV 0.01")
    assert (describe_trace(path)["clipped"], open_scan(path, None, SCANNER).frame(0).clipped) == (False, True)


def test_a_sequence_that_was_stopped_keeps_its_whole_segments(tmp_path):
    content = bytearray(save(tmp_path).read_bytes())
    struct.pack_into("<i", content, 11 + 128, 2 * 5002 + 17)
    (tmp_path / "short.trc").write_bytes(content)
    assert describe_trace(tmp_path / "short.trc")["segments"] == 2


@pytest.mark.parametrize(
    ("offset", "field", "complaint"),
    [
        (0, b"NOTADESC", "no WAVEDESC"),
        (16, b"LECROY_9_9", "template 'LECROY_9_9'"),
        (32, b"\7\0", "sample type"),
        (36, struct.pack("<i", -5), "block lengths"),
        (40, struct.pack("<i", 2**31 - 1), "cut short"),
        (48, bytes(4), "trigger times"),
        (116, struct.pack("<i", 2**31 - 2), "point count"),
        (128, struct.pack("<i", -9), "no valid samples"),
        (136, struct.pack("<i", 4), "only some of the points"),
        (156, struct.pack("<f", np.nan), "vertical scale"),
        (176, bytes(4), "time scale"),
        (244, b"Hz", "'Hz', not over time"),
        (316, b"\2\0", "histogram"),
        (354, struct.pack("<d", np.inf), "trigger times"),
    ],
)
def test_a_wrong_field_is_named(tmp_path, offset, field, complaint):
    path = save(tmp_path, channels=[1])
    content = path.read_bytes()
    path.write_bytes(content[: 11 + offset] + field + content[11 + offset + len(field) :])
    with pytest.raises(InputError, match=f"C1scan.trc .*{complaint}"):
        open_scan(path)


def test_a_file_that_does_not_fit_the_scanner(tmp_path):
    path = save(tmp_path, channels=[1])
    with pytest.raises(InputError, match="holds one channel, and the scanner has 2"):
        open_scan(path, None, SCANNER)
    save(tmp_path, "SEQ ON,2", channels=[2])
    with pytest.raises(InputError, match="not from the same capture"):
        open_scan(path, None, SCANNER)
    with pytest.raises(InputError, match=r"scanner\.sample_rate_hz"):
        open_scan(path, None, SCANNER.replace(sample_rate_hz=1e6, receiver={}))

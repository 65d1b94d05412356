"""The emulator as other people's code sees it."""

from contextlib import closing

import lecroyscope
import numpy as np
import pytest
import pyvicp

from tests.support.benches import PATIENCE_S, SCANNER, VicpBench, tones

SET_UP = "TDIV 200 US;TRDL -1 MS;TRSE EDGE,SR,EX10,HT,OFF;EX10:TRLV 500 MV;C2:VDIV 0.1;C2:OFST -50MV"


@pytest.fixture
def ask():
    with VicpBench() as bench, closing(pyvicp.Client("127.0.0.1", bench.port, PATIENCE_S)) as client:
        client.timeout = PATIENCE_S

        def ask(message):
            client.send(message.encode())
            return bytes(client.receive())

        yield ask


@pytest.mark.parametrize(("width", "tolerance_v"), [("WORD", 4e-5), ("BYTE", 4.1e-3)])
@pytest.mark.parametrize("segments", [1, 3])
def test_pyvicp_fetches_and_lecroyscope_reads_the_true_signal(ask, width, tolerance_v, segments):
    assert ask("*IDN?").startswith(b"*IDN LECROY,HDO8038,")
    assert ask(f"{SET_UP};CORD LO;CFMT DEF9,{width},BIN;SEQ ON,{segments};ARM;WAIT 5;INR?") == b"INR 8193\n"
    trace = lecroyscope.Trace(ask("C2:WF? ALL"))
    volts = np.atleast_2d(trace.voltage)
    assert (trace.channel, volts.shape) == (2, (segments, 5002))
    starts_s = trace.trigger_times[1] if segments > 1 else [trace.time[0]]
    for number, (row, start_s) in enumerate(zip(volts, starts_s, strict=True)):
        assert -4e-7 < start_s <= 0
        truth = 3e-5 * (tones(SCANNER, start_s)[1] + 100 * number)
        np.testing.assert_allclose(row[: SCANNER.samples], truth, atol=tolerance_v)


def test_it_starts_big_endian_with_short_headers(ask):
    reply = ask(f"{SET_UP};ARM;WAIT;C1:WF?")
    assert reply.startswith(b"C1:WF ALL,#9000010350WAVEDESC")
    assert (len(reply), reply[21 + 32 : 21 + 36]) == (21 + 10350 + 1, b"\0\1\0\0")
    assert lecroyscope.Trace(reply, header_only=True).header["wave_array_count"] == 5002


def test_its_habits(ask):
    assert ask("C1:WF? DAT1") == b"C1:WF DAT1,#0\n"
    assert ask("NONSENSE?;CMR?;CMR?") == b"CMR 1;CMR 0\n"
    assert ask("chdr long;c3:volt_div 99;C3:VDIV?;*STB?") == b"C3:VOLT_DIV 1.000E+01 V;*STB 4\n"
    assert ask("CHDR OFF;MSIZ 1M;MSIZ?;MSIZ 1MA;MSIZ?") == b"5.000E+02;1.000E+06\n"
    assert ask("EX:TRLV 1;EX:TRLV?;EX10:TRLV 1;EX10:TRLV?") == b"4.000E-01;1.000E+00\n"
    assert ask("VBS? 'return=app.Nonsense'").startswith(b"Object doesn't support")

    record = ask(f"{SET_UP};ARM;WAIT;C1:WF?")
    assert ask("*CLS;EX10:TRLV 3.9;ARM;WAIT 0.01;*OPC?;INR?;TRMD?") == b"1;8192;SINGLE\n"
    assert ask("C1:WF?") == record
    assert ask("ARM;INR?") == b"8193\n"
    assert ask("C1:WF?") != record

import pytest

from scanner_drivers.digitizer import DigitizerError, Fault
from scanner_drivers.probe import probe
from tests.support.benches import SCANNER
from tests.support.scripted import ScriptedDigitizer


def test_a_failing_close_hides_neither_the_findings_nor_the_fault(caplog):
    digitizer = ScriptedDigitizer()
    digitizer.fail("close", SystemExit(1))
    assert "scripted answers" in probe(digitizer.settings.digitizer, SCANNER)
    assert "ScriptedDigitizer.close() failed" in caplog.text
    digitizer.fail("open", DigitizerError(Fault.REFUSED, "Wrong key."))
    with pytest.raises(DigitizerError, match="Wrong key"):
        probe(digitizer.settings.digitizer, SCANNER)

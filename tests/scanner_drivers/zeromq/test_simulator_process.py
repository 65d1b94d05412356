import subprocess
import sys
from contextlib import closing

import numpy as np
import psutil
import pytest

from recon.core.errors import InputError
from scanner_drivers.digitizer import DigitizerError, Fault, SimulatedBore
from scanner_drivers.simulation.digitizer import SimulatedDigitizer, SimulatedSettings
from scanner_drivers.simulation.settings import SimulatorSettings
from scanner_drivers.simulation.source import create_source
from tests.support.benches import PATIENCE_S, SCANNER, read_until_fault, take, wait_until

pytestmark = pytest.mark.slow

SIMULATOR = SimulatorSettings(phantom="points", paced=False, seed=3)


@pytest.fixture
def new_children():
    before = set(psutil.Process().children())
    yield lambda: set(psutil.Process().children()) - before
    assert set(psutil.Process().children()) <= before


def simulated(simulator=SIMULATOR):
    return closing(SimulatedDigitizer(SimulatedSettings(timeout_s=PATIENCE_S), SCANNER, simulator))


def test_the_child_serves_the_physics_and_its_death_is_a_fault(new_children):
    source = create_source(SCANNER, SIMULATOR)
    with simulated() as digitizer:
        assert isinstance(digitizer, SimulatedBore)
        assert digitizer.open().simulated
        for number, (empty, sample_m) in enumerate(
            [(False, None), (True, None), (False, (0.004, -0.002, 0))]
        ):
            source.empty, source.sample_m = empty, sample_m
            digitizer.empty_bore(empty)
            digitizer.place_sample(sample_m)
            digitizer.start(1)
            (frame,) = take(digitizer, 1)
            assert (frame.number, frame.is_background) == (number, empty)
            np.testing.assert_allclose(frame.samples, source.render(number), atol=1)
        digitizer.start()
        new_children().pop().kill()
        assert read_until_fault(digitizer)[0].fault is Fault.DISCONNECTED


def test_a_wrong_phantom_is_bad_input(tmp_path, new_children):
    simulator = SIMULATOR.replace(phantom="image", image_file=tmp_path / "absent.png")
    with simulated(simulator) as digitizer, pytest.raises(InputError, match=r"absent\.png"):
        digitizer.open()


def test_the_wait_for_the_child_can_be_called_off(new_children):
    with simulated() as digitizer:
        new_children().pop().suspend()
        digitizer.interrupt()
        with pytest.raises(DigitizerError, match="called off"):
            digitizer.open()


APP = """
import sys
from recon.scanner import Scanner
from scanner_drivers.simulation.digitizer import SimulatedDigitizer, SimulatedSettings, SimulatorSettings
scanner = Scanner.model_validate_json(sys.argv[1])
digitizer = SimulatedDigitizer(SimulatedSettings(), scanner, SimulatorSettings(phantom="points"))
digitizer.open()
digitizer.start()
print(flush=True)
input()
"""


def test_a_killed_app_leaves_no_child():
    command = [sys.executable, "-c", APP, SCANNER.model_dump_json()]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as app:
        assert app.stdout.readline()
        (child,) = psutil.Process(app.pid).children()
        app.kill()
    wait_until(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE)

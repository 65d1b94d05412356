"""A calibration whose coil warms while it is driven, and cools only while the mains are off."""

import math
from dataclasses import replace

import h5py
import numpy as np
import pytest

from app.loop import source
from app.workflows.calibration.measuring import Measurement
from app.workflows.calibration.steps import make_plan
from recon.core.progress import Cancelled
from scanner_drivers import DigitizerError
from scanner_drivers.zeromq.settings import ZeroMqSettings
from tests.support.boxes import Boxes
from tests.support.calibration import ToneBore, small_settings, stored, tone_volts, wait_for

pytestmark = pytest.mark.slow

UNIT = 816  # rfft of a cosine of 1 V over 1632 samples.


class WarmingBore(ToneBore):
    """`heating` gives the kelvins that each frame adds. Past the limit of 60 °C its signal is wrong."""

    def __init__(self, boxes, heating):
        super().__init__(small_settings().scanner)
        self.boxes, self.heating, self.celsius, self.polls = boxes, heating, 40.0, 0
        self.labels, cool_signal = set(), self.signal
        self.signal = lambda: cool_signal() * (0.5 if self.celsius > 58 else 1)
        boxes.thermometer.measure = self.measure

    def measure(self):
        self.polls += 1
        return [self.celsius, 20.0]

    def progress(self, label, fraction):
        self.labels.add(label)
        if label.startswith("Cooling until"):
            assert (self.boxes.switch.has_mains, self.boxes.switch.is_heating) == (False, False)
            self.celsius = max(40, self.celsius - 12)

    def read(self, timeout_s):
        assert self.boxes.switch.has_mains
        if step := self.heating(self):
            self.celsius, polls = self.celsius + step, self.polls
            wait_for(lambda: self.polls > polls + 1)
        return super().read(timeout_s)


@pytest.fixture
def rig(monkeypatch, tmp_path):
    def make(heating, averages=1):
        bore = WarmingBore(boxes, heating)
        monkeypatch.setattr(source, "create_digitizer", lambda settings: bore)
        settings = small_settings(calibration__averages=averages, calibration__background_repeats=2)
        settings = settings.replace(
            digitizer=ZeroMqSettings(host="127.0.0.1", port=1), interlock=boxes.settings()
        )
        plan = make_plan(settings, "robot")
        plan = replace(plan, voxels=np.arange(8))
        return bore, Measurement(settings, plan, tmp_path / "matrix.mdf")

    with Boxes() as boxes:
        yield make
        assert not boxes.switch.has_mains


def check_matrix(measurement):
    spectra, _ = stored(measurement.output, np.array([10]))
    truth = tone_volts(measurement.plan.grid.positions()[:8])
    assert np.abs(spectra[0]) / UNIT == pytest.approx(truth, rel=1e-3)
    with h5py.File(measurement.output) as file:
        celsius = file["measurement/_monitoring/temperature/observed"][()]
        assert celsius.shape == (file["measurement/data"].shape[-1], 2)
        return celsius[np.argsort(file["measurement/framePermutation"][()])]


def test_it_pauses_below_the_limit_and_stores_the_temperatures_across_a_resume(rig):
    bore, measurement = rig(lambda bore: 0 if bore.empty else 4)

    def stop_half_way(label, fraction):
        if fraction >= 0.25:
            raise Cancelled

    with pytest.raises(Cancelled):
        measurement.run(stop_half_way)
    measurement.run(bore.progress)
    celsius = check_matrix(measurement)
    assert celsius[:8, 0].tolist() == [40, 40, 44, 48, 48, 48, 52, 56]
    assert celsius[:, 0].max() == 56
    assert (celsius[:, 1] == 20).all()
    assert "Cooling until 'x coil' is at 50 °C" in bore.labels
    pauses = int(measurement.warnings[-1].split()[-1].rstrip("."))
    assert pauses >= 1
    assert bore.boxes.switch.commands.count("ENABLE:AC") == 2 + pauses  # Not once for each position.


def test_a_position_that_overheats_is_measured_again(rig):
    jumps = [0, 0, 0, 0, 19, 5]  # The second position gets a spoilt frame, and then passes the limit.
    bore, measurement = rig(lambda bore: jumps.pop(0) if jumps and not bore.empty else 0, averages=4)
    measurement.run(bore.progress)
    assert check_matrix(measurement)[:, 0].max() <= 50
    assert "Pauses to cool, because of the thermometers: 1." in measurement.warnings


@pytest.mark.parametrize(("step", "words"), [(30, "3 times at one position"), (math.nan, "no usable")])
def test_what_cooling_cannot_cure_ends_it(rig, step, words):
    bore, measurement = rig(lambda bore: 0 if bore.empty else step)
    with pytest.raises(DigitizerError, match=words):
        measurement.run(bore.progress)

import pytest

import config
from app.workflows.illustrative_chain import illustrative_chain_warning
from app.workflows.live import LiveScanner
from tests.support.built_scanner import BuiltScanner

# Nothing connects to it.
HARDWARE = {"digitizer": {"kind": "zmq", "host": "127.0.0.1", "port": 5555}}
FITTED = {"high_pass_hz": [2e4], "resonance_hz": [6.5e5], "quality": [1.5], "delays_s": [0]}


@pytest.mark.parametrize("preset", config.presets())
def test_every_presets_chain_is_named_on_hardware_and_never_on_the_simulator(preset):
    settings = config.load(preset)
    hardware = settings.replace(digitizer=config.load("twmpi", HARDWARE).digitizer)
    assert bool(illustrative_chain_warning(hardware)) == settings.scanner.receiver.has_chain
    assert not illustrative_chain_warning(settings)


@pytest.mark.parametrize(
    ("changes", "warns"),
    [
        ({"scanner.alignment": FITTED}, False),
        ({"scanner.alignment.phases_rad": [0.1, 0]}, True),
        ({"scanner.receiver.resonance_hz": 4e5}, False),
        ({"scanner.receiver.high_pass_hz": 1e4}, True),
        ({"recon.method": "none"}, False),
        ({"recon.corrections.receive_chain": False}, False),
        ({"recon.corrections.receive_chain": False, "recon.method": "pinv"}, True),
    ],
)
def test_the_warning_stands_while_the_chain_shapes_the_image(changes, warns):
    assert bool(illustrative_chain_warning(config.load("twmpi", HARDWARE, changes))) == warns


def test_a_run_without_the_window_logs_it(caplog):
    with LiveScanner(BuiltScanner().settings):
        assert "preset's illustration" in caplog.text

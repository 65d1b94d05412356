import json
import re
import socket
import subprocess
import sys

import pytest

import config
from app.command_line import execute
from tests.support.benches import DRIVE, PATIENCE_S, loop_settings


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["zmq", "lecroy", "redpitaya"])
def test_run_images_with_the_options_that_simulate_prints(protocol, tmp_path):
    config.save(config.change(loop_settings(), {"simulator.phantom": "points"}), tmp_path / "scanner.toml")
    shared = ["--config", str(tmp_path / "scanner.toml")]
    command = [sys.executable, "-m", "app", "simulate", *shared, "--protocol", protocol, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as simulator:
        try:
            assert re.match(rf"Serving {protocol} on 127\.0\.0\.1:\d+", simulator.stdout.readline())
            options = [*simulator.stdout.readline().split(), "--set", f"digitizer.timeout_s={PATIENCE_S}"]
            if protocol == "redpitaya":
                outputs = re.sub(r'"(\w+)":', r"\1 =", json.dumps(DRIVE))
                options += ["--set", f"digitizer.outputs={outputs}"]
            status = execute(
                ["run", *shared, *options, "--frames", "5", "--report", str(tmp_path / "r.json")]
            )
        finally:
            simulator.terminate()
        said = simulator.stdout.read()
    assert (status, json.loads((tmp_path / "r.json").read_text())["frames_acquired"]) == (0, 5)
    assert sys.platform == "win32" or simulator.returncode == 0
    assert said == ("Drive on.\nDrive ramped down.\n" if protocol == "redpitaya" else "")


@pytest.mark.parametrize("protocol", ["zmq", "lecroy", "redpitaya"])
def test_a_port_that_is_taken(protocol, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert execute(["simulate", "--config", "lissajous-2d", "--protocol", protocol, "--port", port]) == 2
    assert f"Cannot listen on 127.0.0.1:{port}" in capsys.readouterr().err


def test_keys_are_made_and_needed_in_pairs(tmp_path, capsys):
    assert execute(["simulate", "--make-keys", str(tmp_path / "scanner")]) == 0
    secret = ["--port", "0", "--secret-key", str(tmp_path / "scanner.key_secret")]
    assert execute(["simulate", *secret]) == 2
    assert "--client-key" in capsys.readouterr().err
    assert execute(["simulate", *secret, "--protocol", "lecroy"]) == 2
    assert "no authentication" in capsys.readouterr().err

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_a_short_soak_finds_no_problem(display):
    script = Path(__file__).parents[2] / "benchmarks" / "soak.py"
    result = subprocess.run(
        [sys.executable, script, "--seconds", "8", "--seed", "1"], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert "'killed viewer3d'" in result.stdout
    assert "'killed scanner_drivers.simulation'" in result.stdout
    assert "'files checked'" in result.stdout
    for act in ("block_frame_sink", "block_image_sink", "hold_stop_input"):
        assert f"'{act}'" in result.stdout

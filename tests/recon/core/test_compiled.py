"""Kernels are never stale, and are right on every instruction set that they have code for."""

import os
import subprocess
import sys
from pathlib import Path

import llvmlite.binding
import pytest

ROOT = Path(__file__).parents[3]
KERNEL = """
from recon.core.compiled import compiled
from toy.middle import (
    FACTOR,
)

@compiled
def scaled(value):
    return FACTOR * value
"""
RUN_KERNEL = "from toy.kernel import scaled; print(scaled(1), len(scaled.stats.cache_hits))"
AVX2 = ["sse2", "ssse3", "sse4.1", "sse4.2", "avx", "avx2", "fma"]


def python(*arguments, **environment):
    result = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout.split()


@pytest.mark.slow
def test_a_kernel_is_compiled_anew_when_a_file_that_it_imports_changes(tmp_path):
    (package := tmp_path / "toy").mkdir()
    sources = {"__init__": "", "kernel": KERNEL, "middle": "from toy import far\nFACTOR = far.FACTOR"}
    for name, source in sources.items():
        (package / f"{name}.py").write_text(source)

    def run(factor, unrelated):
        (package / "far.py").write_text(f"FACTOR = {factor}")
        (package / "unrelated.py").write_text(f"# {unrelated}")
        return python("-B", "-c", RUN_KERNEL, PYTHONPATH=os.pathsep.join([str(tmp_path), str(ROOT)]))

    assert run(2, "one") == ["2", "0"]
    assert run(2, "two") == ["2", "1"]
    assert run(30, "two") == ["30", "0"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("features", "lanes"),
    [([], 8), (AVX2, 8), ([*AVX2, "avx512f", "avx512bw", "avx512vl", "avx512dq"], 16)],
    ids=["baseline", "avx2", "avx512"],
)
def test_the_hand_written_kernels_on_each_instruction_set(features, lanes):
    present = llvmlite.binding.get_host_cpu_features()
    if missing := [name for name in features if not present.get(name)]:
        pytest.skip(f"this processor lacks {', '.join(missing)}")
    forced = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ",".join(f"+{name}" for name in features)}
    assert python("-m", "tests.support.kernel_checks", **forced) == [str(lanes)]

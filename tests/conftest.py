import os
from pathlib import Path

import psutil
import pytest

pytest_plugins = ["tests.support.display"]


@pytest.fixture(scope="session")
def data():
    """The folder of measured and independently simulated files."""
    folder = Path(os.environ.get("FIELDFREE_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        message = f"no test data in {folder}; set FIELDFREE_TEST_DATA to the folder that holds it"
        if os.environ.get("CI") == "true":
            pytest.fail(message)
        pytest.skip(message)
    return folder


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keep the tests, and the processes that they start, out of the user's cache and state."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "FIELDFREE_CACHE", os.environ.get("FIELDFREE_TEST_CACHE") or str(tmp_path_factory.mktemp("cache"))
        )
        patch.setenv("FIELDFREE_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="module", autouse=True)
def no_leftover_children():
    """Blame a leftover Python process on the file that started it, and not on a later one."""
    before = set(psutil.Process().children())
    yield
    started = [child for child in psutil.Process().children() if child not in before]
    commands = []
    for child in psutil.wait_procs([child for child in started if _is_python(child)], timeout=10)[1]:
        commands.append(child.cmdline())
        child.kill()
    assert commands == []


def _is_python(process):
    try:
        return process.name().startswith(("python", "fieldfree"))
    except psutil.NoSuchProcess:
        return False

import shutil

import pytest


@pytest.fixture(params=["d9286dd"])
def release(request, data, tmp_path, monkeypatch):
    """A writable copy of what one released commit offered and stored. It is the working folder."""
    folder = tmp_path / request.param
    shutil.copytree(data / "released" / request.param, folder, copy_function=shutil.copyfile)
    for path in [folder, *folder.rglob("*")]:
        path.chmod(0o755 if path.is_dir() else 0o644)
    monkeypatch.chdir(folder)
    return folder

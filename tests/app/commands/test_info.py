import json
import re

import numpy as np
import pytest

from app.commands.info import command
from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files import open_image_writer, open_scan
from tests.support.foreign_files import write_mdf


@pytest.fixture
def info(capsys):
    def run(path, as_json=False):
        command(path, as_json)
        printed = capsys.readouterr().out
        return json.loads(printed, parse_constant=pytest.fail) if as_json else re.sub(" +", " ", printed)

    return run


@pytest.mark.slow
def test_every_file_of_the_test_data_is_described(data, info):
    # A folder with a README has files that are faulty on purpose, and tests of its own.
    folders = [folder for folder in data.iterdir() if not (folder / "README.md").exists()]
    paths = [path for folder in folders for path in folder.glob("*.*") if path.name != "header.trc"]
    assert len(paths) >= 25
    for path in paths:
        assert f"format {info(path, as_json=True)['format']}\n" in info(path)
    with pytest.raises(InputError, match="cut short"):
        info(data / "lecroy/header.trc")


def test_a_calibration_in_lab_units_and_in_si(data, info):
    path = data / "simulated/lissajous-calibration.mdf"
    expected = {
        "grid size 20 x 18 x 1",
        "field of view 30 x 27 x 1 mm",
        "sample rate 2.5 MHz",
        "gradient -1, -1, 2 T/m",
    }
    assert expected <= set(info(path).splitlines())
    facts = info(path, as_json=True)
    assert (facts["content"], facts["frames"], facts["background_frames"]) == ("calibration", 368, 8)
    assert facts["field_of_view_m"] == [0.03, 0.027, 0.001]


def test_files_from_the_wild(data, info):
    early = info(data / "mdf-in-the-wild/early-2.0.mdf", as_json=True)
    assert (early["frames"], early["samples_per_period"], early["gradient_t_per_m"]) == (9, 152, None)
    bare = info(data / "mdf-in-the-wild/metadata-only.mdf", as_json=True)
    assert (bare["content"], bare["drive_frequencies_hz"]) == ("description only", [25e3])


@pytest.mark.parametrize("ending", [".mdf", ".nii.gz"])
def test_images(tmp_path, info, ending):
    path, grid = tmp_path / f"images{ending}", Grid((3, 2, 1), (0.03, 0.02, 0.001))
    with (
        open_scan(write_mdf(tmp_path / "scan.mdf")) as scan,
        open_image_writer(path, grid, scanner=scan.scanner) as writer,
    ):
        writer.write(np.ones(grid.shape))
    assert {"content images", "images 1", "field of view 30 x 20 x 1 mm"} <= set(info(path).splitlines())


def test_names_and_notes_stay_plain_text(tmp_path, info):
    notes = "[bold]Maus[/red] \x1b]0;title\x07"
    path = write_mdf(tmp_path / "[red].mdf", changes={"experiment/description": notes})
    assert "notes [bold]Maus[/red] \\x1b]0;title\\x07\n" in info(path)
    assert "[red].mdf" in info(path)
    assert info(path, as_json=True)["notes"] == notes

import os
import subprocess
import sys

import h5py
import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import colormaps
from PIL import Image, ImageSequence

from recon.core.errors import InputError
from recon.core.grid import Grid
from recon.files import open_image_writer, open_images, open_scan
from recon.scanner import Scanner
from tests.support.foreign_files import assert_close, seeded, write_hdf5, write_mdf
from tests.support.mdf import check_mdf

SCANNER = Scanner(sample_rate_hz=2.5e6, samples=1632, trajectory={"kind": "lissajous"})
GRID = Grid((4, 3, 2), (0.04, 0.015, 0.004), (0.001, -0.002, 0.003))
IMAGES = np.arange(48, dtype=np.float32).reshape(2, *GRID.shape)
ENDINGS = [".mdf", ".npy", ".nii.gz", ".png", ".gif"]


def write(path, images=IMAGES, grid=GRID, **options):
    with open_image_writer(path, grid, scanner=SCANNER, **options) as writer:
        for image in images:
            writer.write(image)
    return writer.paths


@pytest.mark.slow
@seeded(40)
@given(
    ending=st.sampled_from([".MDF", ".NPY", ".NII.GZ", ".nii"]),
    shape=st.tuples(*[st.integers(1, 3)] * 5),
    is_complex=st.booleans(),
    has_scale=st.booleans(),
)
def test_images_come_back(
    tmp_path,
    ending,
    shape,
    is_complex,
    has_scale,
):
    grid = Grid(shape[:1:-1], GRID.extent_m, GRID.center_m) if has_scale else Grid(shape[:1:-1])
    images = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j if is_complex else 0]
    images = images[:, 0] if shape[1] == 1 else images
    (path,) = write(tmp_path / f"Bild ä{ending}", images, grid, interval_s=0.25)
    with open_images(path) as read:
        assert_close(list(read), images)
        assert read.grid.size == grid.size
        if ending != ".NPY":
            assert (read.interval_s, read.grid.has_scale) == (0.25, grid.has_scale)
            assert not grid.has_scale or np.allclose(read.grid.positions(), grid.positions(), atol=1e-8)


def test_mdf_has_its_grid_settings_and_source(tmp_path):
    source = {"experiment/subject": "Maus", "acquisition/startTime": "2018-04-19T09:49:08"}
    with open_scan(write_mdf(tmp_path / "scan.mdf", changes=source)) as scan:
        (path,) = write(tmp_path / "images.mdf", settings_text="a = 1", source=scan)
    check_mdf(path)
    with h5py.File(path) as file:
        assert file["reconstruction/data"][1, :, 0].tolist() == list(range(24, 48))
        assert file["acquisition/startTime"][()] == b"2018-04-19T09:49:08.000"
        assert file["reconstruction/size"][()].tolist() == [4, 3, 2]
        assert (file["_fieldfree/settings"][()], file["experiment/subject"][()]) == (b"a = 1", b"Maus")


def test_npy_is_frames_z_y_x(tmp_path):
    np.testing.assert_array_equal(np.load(write(tmp_path / "a.npy")[0]), IMAGES, strict=True)


def test_nifti_puts_each_voxel_at_its_place(tmp_path):
    image = nibabel.load(write(tmp_path / "a.nii.gz", interval_s=0.5)[0])
    assert image.get_fdata()[3, 0, 1, 1] == IMAGES[1, 1, 0, 3]
    for affine, code in (image.get_qform(coded=True), image.get_sform(coded=True)):
        assert code == 1
        np.testing.assert_allclose(affine @ [3, 0, 1, 1], [1 + 15, -2 - 5, 3 + 1, 1], atol=1e-5)
    assert (image.header.get_zooms(), image.header.get_xyzt_units()) == ((10, 5, 2, 0.5), ("mm", "sec"))


def test_nifti_of_other_programs_is_turned_upright(tmp_path):
    affine = np.array([[0, -10, 0, 16], [0, 0, 5, -7], [2, 0, 0, 2], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(IMAGES[0, :, :, ::-1].transpose(0, 2, 1), affine), tmp_path / "a.nii.gz")
    with open_images(tmp_path / "a.nii.gz") as images:
        assert_close(images[0], IMAGES[0])
        assert_close(images.grid.positions(), GRID.positions())


def test_mdf_images_of_version_1_in_another_order(tmp_path):
    fields = {
        "version": "1.0",
        "reconstruction/data": IMAGES.transpose(0, 3, 1, 2).reshape(2, -1),
        "reconstruction/size": GRID.size,
        "reconstruction/order": "yzx",
    }
    with open_images(write_hdf5(tmp_path / "a.mdf", fields)) as images:
        assert_close(list(images), IMAGES)


def place_of_colour(picture, value):
    """The median (column, row) of the pixels that show a value, on a scale from 0 to 1."""
    pixels = np.asarray(picture.convert("RGB"), int)
    rows, columns = np.nonzero(np.abs(pixels - colormaps["inferno"](value, bytes=True)[:3]).max(axis=2) < 9)
    assert len(rows) > 3000
    return np.median(columns), np.median(rows)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [".png", ".gif"])
def test_pictures_have_y_upward_and_one_scale(tmp_path, ending):
    images = np.zeros((2, 1, 3, 4))
    images[0, 0, 0, 0], images[1, 0, 2, 1] = 0.5, 1.0
    paths = write(tmp_path / f"a{ending}", images, Grid((4, 3, 1), (0.04, 0.03, 0)), interval_s=0.2)
    pictures = []
    for path in paths:
        with Image.open(path) as file:
            assert ending == ".png" or (file.info["duration"], file.info["loop"]) == (200, 0)
            pictures += [picture.convert("RGB") for picture in ImageSequence.Iterator(file)]
    assert [path.name for path in paths] == (["a.gif"] if ending == ".gif" else ["a-0001.png", "a-0002.png"])
    (left, low), (right, high) = (place_of_colour(*pair) for pair in zip(pictures, (0.5, 1.0), strict=True))
    assert right > left
    assert (low - high) / (right - left) == pytest.approx(2, rel=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 1, 1), (2, 2, 3, 4)])
def test_any_grid_makes_a_picture(tmp_path, shape):
    with Image.open(write(tmp_path / "a.png", [np.zeros(shape, complex)], Grid(shape[:-4:-1]))[0]) as picture:
        assert len(picture.getcolors(2**24)) > 200


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_failure_keeps_the_older_file_and_leaves_nothing_else(tmp_path, ending):
    def interrupted():
        yield IMAGES[0]
        raise KeyboardInterrupt

    path = tmp_path / f"a{ending}"
    path.write_text("older")
    with pytest.raises(KeyboardInterrupt):
        write(path, interrupted())
    with pytest.raises(InputError, match="no image"):
        write(path, [])
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "older")


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_full_disk_gives_a_message_and_leaves_nothing(tmp_path):
    script = f"""
import resource, signal, sys, numpy, nibabel, recon.files.images.pictures
from recon import InputError
from recon.files import open_image_writer, write_measurement
from recon import Grid
from recon.scanner import Scanner
scanner = Scanner(sample_rate_hz=1e6, samples=100, trajectory=dict(kind="unknown"))
def write(ending):
    if ending == ".h5":
        return write_measurement(sys.argv[1] + ending, scanner, numpy.ones((9, 1, 100)))
    with open_image_writer(sys.argv[1] + ending, Grid((2, 2, 1)), scanner=scanner) as writer:
        writer.write(numpy.ones((1, 2, 2)))
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for limit, endings in ((64, {ENDINGS}), (5000, [".mdf", ".h5"]), (20000, [".mdf", ".h5"])):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    for ending in endings:
        try:
            write(ending)
        except InputError as error:
            print(error)
"""
    result = subprocess.run(
        [sys.executable, "-B", "-c", script, tmp_path / "a"], capture_output=True, text=True
    )
    assert (result.returncode, result.stderr, result.stdout.count("Cannot write")) == (0, "", 9)
    assert not list(tmp_path.iterdir())


def test_wrong_outputs_are_refused_at_once(tmp_path):
    scan = write_mdf(tmp_path / "scan.mdf")
    (tmp_path / "twin.mdf").hardlink_to(scan)
    (tmp_path / "folder.png").mkdir()
    for name, message in [
        ("a.jpg", "names no image format"),
        ("nowhere/a.png", "does not exist"),
        ("folder.png", "is a folder"),
        ("folder.png/../scan.mdf", "would replace the input"),
        ("twin.mdf", "would replace the input"),
    ]:
        with pytest.raises(InputError, match=message):
            open_image_writer(tmp_path / name, GRID, scanner=SCANNER, inputs=[scan])


@pytest.mark.slow
def test_a_numbered_picture_never_replaces_an_input(tmp_path):
    phantom = tmp_path / "a-0002.png"
    phantom.write_text("phantom")
    with pytest.raises(InputError, match="would replace the input"):
        write(tmp_path / "a.png", inputs=[phantom])
    assert (list(tmp_path.iterdir()), phantom.read_text()) == ([phantom], "phantom")

import contextlib

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.io import savemat

from recon.core.errors import InputError
from recon.files import open_images, open_scan, read_transfer_function
from recon.files.description import describe
from recon.files.named_arrays import load_array
from tests.support.foreign_files import (
    DRIVE,
    RECEIVER,
    all_spectra,
    all_volts,
    matrix_fields,
    mdf_fields,
    random_samples,
    seeded,
    write_hdf5,
    write_mdf,
)

SPECTRA = np.fft.rfft(random_samples())
MATRIX = matrix_fields(SPECTRA, [3, 2, 1])
SELECTED = MATRIX | {"measurement/isFrequencySelection": True}
COMPRESSED = MATRIX | {
    "measurement/isSparsityTransformed": True,
    "measurement/sparsityTransformation": "DCT-II",
    "measurement/subsamplingIndices": np.tile([1, 2, 5], (1, 2, 13, 1)),
}


def read_all(path):
    with open_scan(path) as scan:
        return all_volts(scan), all_spectra(scan)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": "3.0"}, "versions 1 and 2"),
        ({"version": None}, "not an MDF file"),
        ({"_fieldfree/formatVersion": 3}, "newer fieldfree"),
        ({"measurement/data": np.zeros((6, 24))}, "impossible shape"),
        ({"measurement/data": np.zeros((6, 1, 0, 24))}, "impossible shape"),
        ({"measurement/data": np.full((6, 1, 2, 24), b"x")}, "not real or complex"),
        ({"measurement/data": np.full((6, 1, 2, 24), np.nan)}, "NaN"),
        ({"measurement/data": np.full((6, 1, 2, 24), 1e300)}, "infinite"),
        ({"measurement/data": SPECTRA}, "isFourierTransformed is 0, but the data are complex"),
        ({"measurement/isBackgroundFrame": [0, 1]}, "isBackgroundFrame has 2"),
        ({"measurement/isFramePermutation": True, "measurement/framePermutation": [1] * 6}, "twice"),
        ({f"{RECEIVER}/numChannels": 3}, "numChannels is 3"),
        ({f"{RECEIVER}/numSamplingPoints": 20}, "numSamplingPoints is 20"),
        ({f"{RECEIVER}/bandwidth": np.nan}, "NaN.*bandwidth"),
        ({f"{RECEIVER}/bandwidth": -1.0, f"{DRIVE}/cycle": None}, "not positive"),
        ({f"{RECEIVER}/dataConversionFactor": np.zeros((2, 2))}, "gain of 0"),
        ({"acquisition/gradient": np.ones((4, 5))}, "gradient has the shape"),
        (MATRIX | {"calibration/size": [4, 1, 1]}, "6 foreground frames for 4"),
        (MATRIX | {"calibration/size": [-3, -2, 1]}, "impossible grid"),
        (MATRIX | {"calibration/size": [2**40] * 3}, "voxels; the limit"),
        (MATRIX | {f"{RECEIVER}/numSamplingPoints": 2**40}, "values in a frame; the limit"),
        (SELECTED, "frequencySelection is missing"),
        (SELECTED | {"measurement/frequencySelection": np.arange(13)}, "count from 1"),
        (SELECTED | {"measurement/frequencySelection": np.arange(13) + 5}, "0 to 12"),
        (SELECTED | {"measurement/frequencySelection": np.ones(13)}, "1 different bins"),
        (COMPRESSED | {"measurement/sparsityTransformation": "wavelet"}, "DCT-I"),
        (COMPRESSED | {"measurement/subsamplingIndices": np.full((1, 2, 13, 3), 7)}, "outside 1 to 6"),
    ],
)
def test_a_wrong_field_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=message) as caught:
        read_all(write_mdf(tmp_path / "scan.mdf", changes=changes))
    assert "scan.mdf" in str(caught.value)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("measurement/data", (10**12, 1, 2, 24)),
        ("measurement/data", (6, 1, 2, 10**12)),
        ("measurement/isBackgroundFrame", (10**12,)),
        ("scanner/name", (10**12,)),
    ],
)
def test_sizes_past_the_limits_are_refused_unread(tmp_path, name, shape):
    path = write_mdf(tmp_path / "scan.mdf", changes={name: None})
    with h5py.File(path, "r+") as file:
        file.create_dataset(name, shape, np.int8, chunks=(1,) * len(shape))
    with pytest.raises(InputError, match="the limit is"):
        open_scan(path)


@pytest.mark.parametrize("way", ["link", "group link", "soft link to a link", "virtual", "raw storage"])
def test_other_files_are_not_followed(tmp_path, way):
    other, samples = write_mdf(tmp_path / "other.mdf"), random_samples()
    path = write_mdf(tmp_path / "scan.mdf", changes={"measurement/data": None})
    with h5py.File(path, "r+") as file:
        if way == "link":
            file["measurement/data"] = h5py.ExternalLink(other, "/measurement/data")
        elif way == "group link":
            del file["measurement"]
            file["measurement"] = h5py.ExternalLink(other, "/measurement")
        elif way == "soft link to a link":
            file["_other"] = h5py.ExternalLink(other, "/")
            file["measurement/data"] = h5py.SoftLink("/_other/measurement/data")
        elif way == "virtual":
            layout = h5py.VirtualLayout(samples.shape, samples.dtype)
            layout[...] = h5py.VirtualSource(other, "measurement/data", samples.shape)
            file.create_virtual_dataset("measurement/data", layout)
        else:
            file.create_dataset("measurement/data", data=samples, external=tmp_path / "raw.bin")
    with h5py.File(path) as file:
        assert (file["measurement/data"][()] == samples).all()
    with pytest.raises(InputError, match="another file"):
        open_scan(path)
    with pytest.raises(InputError, match=r"another file|has no array"):
        load_array(path, "measurement/data")


def test_links_in_a_circle(tmp_path):
    path = write_mdf(tmp_path / "scan.mdf", changes={"measurement/data": h5py.SoftLink("/measurement/data")})
    with pytest.raises(InputError, match="circle"):
        open_scan(path)


READERS = [open_scan, open_images, load_array, describe, lambda path: read_transfer_function([path])]


@pytest.mark.parametrize("ending", [".mdf", ".h5", ".npy", ".mat", ".csv", ".s2p", ".nii.gz", ".png", ".xyz"])
@pytest.mark.parametrize("content", [None, b"", b"Dear Sir,\n", bytes(range(256)) * 9])
def test_missing_empty_and_foreign_files(tmp_path, ending, content):
    path = tmp_path / f"file{ending}"
    if content is not None:
        path.write_bytes(content)
    for read in READERS:
        with pytest.raises(
            InputError, match={None: "does not exist", b"": "is empty"}.get(content, path.name)
        ):
            read(path)


@pytest.mark.parametrize("ending", [".mdf", ".npy", ".mat"])
@pytest.mark.parametrize("fraction", [0.05, 0.5, 0.99])
def test_files_that_are_cut_short(tmp_path, ending, fraction):
    path, samples = tmp_path / f"scan{ending}", random_samples(60)
    {".mdf": write_mdf, ".npy": np.save, ".mat": lambda path, u: savemat(path, {"u": u})}[ending](
        path, samples
    )
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    with pytest.raises(InputError, match="cut short"):
        read_all(path) if ending == ".mdf" else load_array(path)


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{"a": 1}]))
    with pytest.raises(InputError, match="Python objects"):
        load_array(tmp_path / "objects.npy")


FULL = (
    mdf_fields(random_samples())
    | COMPRESSED
    | {
        "acquisition/offsetField": np.zeros((1, 1, 3)),
        "acquisition/numAverages": 1,
        f"{RECEIVER}/dataConversionFactor": np.ones((2, 2)),
        f"{RECEIVER}/transferFunction": np.ones((2, 13), complex),
        "calibration/fieldOfView": [3.0, 2, 1],
        "calibration/order": "xyz",
        "calibration/snr": np.ones((1, 2, 13)),
        **dict.fromkeys(["calibration/positions", "calibration/offsetFields", "measurement/_timestamps"]),
    }
)
ANY_VALUE = st.one_of(
    st.none(),
    st.text("ab.12", max_size=4),
    st.integers(-2, 30),
    arrays.arrays(
        st.sampled_from(["i1", "f8", "c8", "S3"]),
        arrays.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=3),
    ),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@seeded(120)
@given(st.dictionaries(st.sampled_from(sorted(FULL)), ANY_VALUE, min_size=1, max_size=2))
def test_any_field_gives_finite_frames_or_a_message(tmp_path, changes):
    path = write_hdf5(tmp_path / "scan.mdf", FULL | changes)
    with contextlib.suppress(InputError), open_scan(path) as scan:
        assert describe(path)["frames"] == scan.frame_count
        assert np.isfinite(scan.frame(0).samples).all()
        assert np.isfinite(scan.spectra(0, 0, scan.bins[:2])).all()

"""Files as labs have them, against answers from plain NumPy. The folder's README describes each."""

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, savemat
from scipy.ndimage import maximum_filter

import fieldfree
from app.command_line import execute
from recon.core.errors import InputError
from recon.files import open_images, open_scan
from recon.files.description import describe

POINTS_MM = [(-5.2, 3.1), (4.6, 5.7), (1.8, -5.4)]
GRID = {"recon.files.grid_size": [8, 7, 1]}


@pytest.fixture
def lab(data):
    return data / "lab-files"


def images_of(lab, scan, matrix="matrix.mdf", config=None, **overrides):
    band = {"min_frequency_hz": 80e3, "max_frequency_hz": 750e3}
    return fieldfree.reconstruct(
        lab / scan, config, system_matrix=lab / matrix, relative_lambda=1e-3, overrides=overrides, **band
    )


def through(lab, scan, chain, **overrides):
    overrides["scanner.receiver.chain_files"] = [lab / chain]
    return images_of(lab, f"{scan}.mdf", "matrix-corrected.mdf", **overrides).data


def assert_answer(images, answer):
    assert images.shape == answer.shape
    assert np.linalg.norm(images - answer) < 0.02 * np.linalg.norm(answer)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chain", "scan"),
    [
        *[
            (f"chain-{name}.csv", "through-chain")
            for name in (
                "plain",
                "comment-heading",
                "three-channels",
                "reordered",
                "text-column",
                "units-row",
            )
        ],
        ("PreinstalledXUH.csv", "through-measured-chain"),
    ],
)
def test_receive_chains(lab, chain, scan, caplog):
    assert_answer(through(lab, scan, chain), np.load(lab / f"answers/{scan}.npy"))
    assert not caplog.text
    assert describe(lab / chain)["content"] == "receive chain"


@pytest.mark.slow
def test_the_guard_says_what_it_takes_and_a_lower_one_takes_nothing(lab, caplog):
    scan = "through-resonant-chain"
    lowered = through(lab, scan, "chain-resonant.h5", **{"recon.corrections.chain_guard": 1e-5})
    assert_answer(lowered, np.load(lab / f"answers/{scan}.npy"))
    assert not caplog.text
    through(lab, scan, "chain-resonant.h5")
    assert "chain_guard = 0.01" in caplog.text
    assert "81.19 to 272.7 kHz on channel 2" in caplog.text


def test_the_guard_is_also_named_where_it_weakens_the_matrix_alone(lab, tmp_path, caplog):
    for name in ("scan.mdf", "matrix.mdf"):
        (tmp_path / name).write_bytes((lab / name).read_bytes())
    with h5py.File(tmp_path / "scan.mdf", "r+") as scan, h5py.File(tmp_path / "matrix.mdf", "r+") as matrix:
        scan["measurement/isTransferFunctionCorrected"][()] = 1
        matrix["acquisition/receiver/transferFunction"] = np.tile(np.r_[[1e-3j] * 101, [1] * 716], (2, 1))
    images_of(tmp_path, "scan.mdf")
    assert "matrix.mdf falls below" in caplog.text
    assert "81.19 to 153.2 kHz on channel 2" in caplog.text


def test_a_chain_that_ends_within_the_band_draws_a_warning(lab, tmp_path, caplog):
    (tmp_path / "short.csv").write_text("f (kHz),real,imag\n10,1,0\n300,1,0\n")
    through(lab, "through-chain", tmp_path / "short.csv")
    assert "not measured at 300.2 to 749.1 kHz" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("name", "frames"), [("plain", 3), ("two-frames", 2), ("text-column", 3)])
def test_records(lab, name, frames):
    images = images_of(lab, f"record-{name}.csv", config=lab / "record.toml")
    assert_answer(images.data, np.load(lab / "answers/record.npy")[:frames])


def test_a_published_pair(lab, tmp_path, caplog):
    arguments = [lab / "b.mat", "--system-matrix", lab / "S.mat", "--set", "recon.files.grid_size=[8, 7, 1]"]
    assert execute(["recon", *map(str, arguments), "-o", str(tmp_path / "out.mdf")]) == 0
    with open_images(tmp_path / "out.mdf") as images:
        assert_answer(np.array(list(images)), np.load(lab / "answers/pair.npy"))
    assert not caplog.text


@pytest.mark.parametrize(("scale", "is_real", "turned"), [(1e-24, False, False), (1e3, True, True)])
def test_other_pairs_give_the_tikhonov_solution(tmp_path, scale, is_real, turned):
    random = np.random.default_rng(3)
    matrix = random.normal(size=(90, 56)) + (0 if is_real else 1j * random.normal(size=(90, 56)))
    signals = matrix @ random.random((56, 3))
    normal = (matrix.conj().T @ matrix).real
    truth = np.linalg.solve(normal + 0.1 * normal.trace() / 56 * np.eye(56), (matrix.conj().T @ signals).real)
    savemat(
        tmp_path / "pair.mat", {n: scale * (a.T if turned else a) for n, a in (("S", matrix), ("u", signals))}
    )
    names = {"recon.files.array": "u", "recon.files.matrix_array": "S"}
    path = tmp_path / "pair.mat"
    images = fieldfree.reconstruct(path, system_matrix=path, relative_lambda=0.1, overrides=GRID | names)
    np.testing.assert_allclose(images.data, truth.T.reshape(3, 1, 7, 8), atol=2e-3)


@pytest.mark.parametrize(
    ("shapes", "overrides", "message"),
    [
        (((21, 56), (21,)), {"recon.files.grid_size": None}, "recon.files.grid_size"),
        (((21, 55), (21,)), {}, "does not fit 56 voxels"),
        (((21, 56), (20,)), {}, "does not fit the matrix's 21 rows"),
        (((56, 56), (56,)), {}, "two ways. Set recon.files.matrix_axes"),
        (((21, 56), (21, 21)), {}, "two ways. Set recon.files.axes"),
        (((21, 56), (21,)), {"recon.corrections.min_frequency_hz": 5}, "--min-freq needs"),
        (((21, 56), (21,)), {"scanner.receiver.high_pass_hz": 5}, "receive chain"),
    ],
)
def test_nothing_about_a_pair_is_guessed(tmp_path, shapes, overrides, message):
    for name, shape in zip("Sb", shapes, strict=True):
        np.save(tmp_path / f"{name}.npy", np.ones(shape, complex))
    with pytest.raises(InputError, match=message):
        fieldfree.reconstruct(
            tmp_path / "b.npy", system_matrix=tmp_path / "S.npy", overrides=GRID | overrides
        )


def test_an_invented_scanner_draws_a_warning_and_rows_outrank_it(lab, caplog):
    assert loadmat(lab / "b.mat")["b"].shape == (21, 1)
    invented = GRID | {"scanner.sample_rate_hz": 1e6, "scanner.samples": 40}
    fieldfree.reconstruct(lab / "b.mat", system_matrix=lab / "S.mat", overrides=invented)
    assert "leave out [scanner]" in caplog.text
    rows = invented | {"recon.files.domain": "rows"}
    images = fieldfree.reconstruct(lab / "b.mat", system_matrix=lab / "S.mat", overrides=rows)
    assert_answer(images.data, np.load(lab / "answers/pair.npy"))


@pytest.mark.slow
def test_bruker_patches_by_either_parameter(lab):
    plain, listed = images_of(lab, "bruker-plain"), images_of(lab, "bruker-frame-list")
    with open_scan(lab / "bruker-frame-list") as scan:
        np.testing.assert_allclose(scan.acquisition.offset_fields[:, 0] * 1e3, [[-4, 2, 0], [4, -2, 0]])
    assert_answer(listed.data, plain.data)
    image = plain.data[0, 0]
    peaks = np.argsort(np.where(image == maximum_filter(image, 3), -image, 0), axis=None)[:3]
    found_mm = plain.grid.positions()[peaks, :2] * 1e3
    for point in POINTS_MM:
        assert np.linalg.norm(found_mm - point, axis=1).min() < 2


def test_a_bruker_channel_that_is_not_selected_is_off(lab):
    assert_answer(images_of(lab, "bruker-channel-off").data, np.load(lab / "answers/bruker-channel-off.npy"))


def test_bruker_dividers(lab):
    assert describe(lab / "bruker-dividers")["drive_frequencies_hz"] == pytest.approx([25000, 26042], abs=0.5)


def test_a_bruker_record_that_is_too_long_is_refused(lab):
    with pytest.raises(InputError, match=r"rawdata\.job0 has 19,584 bytes.*13,056"):
        open_scan(lab / "bruker-long")

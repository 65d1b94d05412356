import numpy as np
import pytest

from recon.core.errors import InputError
from scanner_drivers.red_pitaya.settings import RedPitayaSettings
from scanner_drivers.repertoire import FieldKind, Repertoire
from tests.support.benches import SCANNER

PATCHES = {"kind": "patches", "offsets_t": [(0.004, 0, 0), (0, -0.003, 0), (0, 0, 0)]}
WAVE = {"kind": "travelling-wave", "wave_frequency_hz": 2.5e6 / 1632, "sweep_frequency_hz": 2.5e6 / 96}
LINE = {"kind": "field-free-line", "frequency_hz": 2.5e6 / 96}
SHIFTED = {"kind": "lissajous", "offset_t": (0.002, 0, 0)}
VOLUME = {"kind": "lissajous", "dividers": (102, 96, 51), "amplitudes_t": (0.01,) * 3}


def output(*drives, offset_v=0.0, amplitude_v=0.1):
    sines = [{"drive": drive, "amplitude_v": amplitude_v} for drive in drives]
    return {"limit_v": 1, "offset_v": offset_v, "sines": sines}


BOTH = [output(1), output(2)]


def create(trajectory, outputs, periods=1, **changes):
    scanner = SCANNER.replace(trajectory=trajectory, periods=periods)
    return RedPitayaSettings(host="127.0.0.1", outputs=outputs, **changes).create(scanner)


@pytest.mark.parametrize(
    ("trajectory", "periods", "outputs", "missing"),
    [
        (PATCHES, 3, BOTH, "stepped-focus"),
        (PATCHES, 3, [output(1, offset_v=0.1), output(2)], "stepped-focus"),
        (PATCHES, 3, [], "stepped-focus"),
        (SHIFTED, 1, BOTH, "static-focus"),
        (VOLUME, 1, BOTH, "drive"),
        ({"kind": "lissajous"}, 1, [output(1), output(1)], "drive"),
        (WAVE, 1, BOTH, "drive"),
        (WAVE | {"slices": 4}, 1, [output(1), output(1, 2)], "rotation"),
        (LINE, 3, [output(1)], "rotation"),
    ],
)
def test_a_field_that_nothing_plays_is_refused_until_other_equipment_is_named(
    trajectory, periods, outputs, missing, caplog
):
    with pytest.raises(InputError, match=f'add "{missing}" to digitizer.external_fields'):
        create(trajectory, outputs, periods)
    create(trajectory, outputs, periods, external_fields=[missing])
    assert not caplog.records


def test_what_the_board_plays_or_only_listens_to_is_accepted(caplog):
    create({"kind": "lissajous"}, BOTH)
    create(SHIFTED, [output(1, offset_v=0.1), output(2)])
    create(VOLUME, [output(1, 3), output(2)])
    create(VOLUME, [])
    create(PATCHES, [], 3, trigger="external")
    assert not caplog.records


@pytest.mark.parametrize("outputs", [[output(1)], [output(1), output(2, amplitude_v=0)]])
def test_a_drive_that_is_left_off_a_spare_output_draws_a_warning(outputs, caplog):
    create({"kind": "lissajous"}, outputs)
    assert "lacks a drive field at 26041.7 Hz" in caplog.text


def test_a_tabulated_path_must_consist_of_the_sines_that_are_played(tmp_path):
    turns = np.arange(600) / 600
    sines = np.stack([np.sin(6 * np.pi * turns), 0.7 * np.cos(10 * np.pi * turns)], axis=1)
    triangle = np.stack([np.arcsin(sines[:, 0]), sines[:, 1]], axis=1)
    scanners = {}
    for name, path_m in {"sines": sines, "triangle": triangle}.items():
        np.save(tmp_path / f"{name}.npy", 0.01 * path_m)
        trajectory = {"kind": "array", "file": tmp_path / f"{name}.npy", "cycle_s": 1e-3}
        scanners[name] = SCANNER.replace(trajectory=trajectory)
    Repertoire("The card", (3e3, 5e3)).check(scanners["sines"])
    with pytest.raises(InputError, match=r"The card does not play.*waveforms"):
        Repertoire("The card", (3e3, 5e3)).check(scanners["triangle"])
    Repertoire("The card", fields={FieldKind.WAVEFORM}).check(scanners["triangle"])


def test_gradient_waveforms_are_refused():
    trajectory = {"kind": "k-space", "size": (16, 16), "extent_m": (0.2, 0.2)}
    with pytest.raises(InputError, match="waveforms"):
        Repertoire("The card").check(SCANNER.replace(trajectory=trajectory))

"""The field table of MDF 2.1.0, held against a file with h5py alone."""

import re

import h5py
import numpy as np

# Name, type, shape, and what requires it: its group (Y), nothing (n), or a flag of /measurement.
TABLE = """
time                                      time    -    Y
uuid                                      uuid    -    Y
version                                   string  -    Y
study/description                         string  -    Y
study/name                                string  -    Y
study/number                              int64   -    Y
study/time                                time    -    n
study/uuid                                uuid    -    Y
experiment/description                    string  -    Y
experiment/isSimulation                   flag    -    Y
experiment/name                           string  -    Y
experiment/number                         int64   -    Y
experiment/subject                        string  -    Y
experiment/uuid                           uuid    -    Y
tracer/batch                              string  A    Y
tracer/concentration                      float64 A    Y
tracer/injectionTime                      time    A    n
tracer/name                               string  A    Y
tracer/solute                             string  A    Y
tracer/vendor                             string  A    Y
tracer/volume                             float64 A    Y
scanner/boreSize                          float64 -    n
scanner/facility                          string  -    Y
scanner/manufacturer                      string  -    Y
scanner/name                              string  -    Y
scanner/operator                          string  -    Y
scanner/topology                          string  -    Y
acquisition/gradient                      float64 JY33 n
acquisition/numAverages                   int64   -    Y
acquisition/numFrames                     int64   -    Y
acquisition/numPeriodsPerFrame            int64   -    Y
acquisition/offsetField                   float64 JY3  n
acquisition/startTime                     time    -    Y
acquisition/drivefield/baseFrequency      float64 -    Y
acquisition/drivefield/cycle              float64 -    Y
acquisition/drivefield/divider            int64   DF   Y
acquisition/drivefield/numChannels        int64   -    Y
acquisition/drivefield/phase              float64 JDF  Y
acquisition/drivefield/strength           float64 JDF  Y
acquisition/drivefield/waveform           string  DF   Y
acquisition/receiver/bandwidth            float64 -    Y
acquisition/receiver/dataConversionFactor float64 C2   n
acquisition/receiver/inductionFactor      float64 C    n
acquisition/receiver/numChannels          int64   -    Y
acquisition/receiver/numSamplingPoints    int64   -    Y
acquisition/receiver/transferFunction     complex128 CK n
acquisition/receiver/unit                 string  -    Y
measurement/data                          number  ?    Y
measurement/framePermutation              int64   N    isFramePermutation
measurement/frequencySelection            int64   K    isFrequencySelection
measurement/isBackgroundCorrected         flag    -    Y
measurement/isBackgroundFrame             flag    N    Y
measurement/isFastFrameAxis               flag    -    Y
measurement/isFourierTransformed          flag    -    Y
measurement/isFramePermutation            flag    -    Y
measurement/isFrequencySelection          flag    -    Y
measurement/isSparsityTransformed         flag    -    Y
measurement/isSpectralLeakageCorrected    flag    -    Y
measurement/isTransferFunctionCorrected   flag    -    Y
measurement/sparsityTransformation        string  -    isSparsityTransformed
measurement/subsamplingIndices            number  JCKB isSparsityTransformed
calibration/deltaSampleSize               float64 3    n
calibration/fieldOfView                   float64 3    n
calibration/fieldOfViewCenter             float64 3    n
calibration/method                        string  -    Y
calibration/offsetFields                  float64 O3   n
calibration/order                         string  -    n
calibration/positions                     float64 O3   n
calibration/size                          int64   3    n
calibration/snr                           float64 JCK  n
reconstruction/data                       number  QPS  Y
reconstruction/fieldOfView                float64 3    n
reconstruction/fieldOfViewCenter          float64 3    n
reconstruction/isOverscanRegion           flag    P    n
reconstruction/order                      string  -    n
reconstruction/positions                  float64 P3   n
reconstruction/size                       int64   3    n
"""
FIELDS = {name: rest for name, *rest in map(str.split, TABLE.strip().splitlines())}
GROUPS = ("study", "experiment", "scanner", "acquisition/drivefield", "acquisition/receiver")
PATTERNS = {
    "string": r"(?s).*",
    "time": r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}",
    "uuid": r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}",
}
NUMBERS = ("float32", "float64", "int8", "int16", "int32", "int64", "complex64", "complex128")


def check_mdf(path):
    """Fail unless the file is valid MDF 2.1 that MPIFiles.jl can map into memory."""
    with h5py.File(path, "r") as file:
        _check_names(file)
        assert file["version"].asstr()[()] == "2.1.0"
        sizes = _sizes(file)
        for name, (kind, shape, _) in FIELDS.items():
            if name in file:
                _check_type(name, file[name], kind)
                letters = _data_shape(file) if shape == "?" else shape.strip("-")
                assert file[name].ndim == len(letters), f"{name} has the shape {file[name].shape}"
                for letter, length in zip(letters, file[name].shape, strict=True):
                    assert sizes.setdefault(letter, length) == length, f"{name}: {letter} is not {length}"
        _check_values(file, sizes)


def _check_names(file):
    for group in GROUPS:
        assert group in file, f"{group} is missing"
    for name, (_, _, need) in FIELDS.items():
        if need != "n" and (name.rpartition("/")[0] or "/") in file:
            assert name in file or (need != "Y" and not _flag(file, need)), f"{name} is missing"
    names = []
    file.visit(names.append)
    for name in names:
        assert not file[name].attrs, f"{name} has attributes"
        is_known = name in FIELDS or any(field.startswith(f"{name}/") for field in FIELDS)
        assert is_known or "/_" in f"/{name}", f"{name} is neither in the specification nor private"


def _flag(file, name):
    return f"measurement/{name}" in file and bool(file[f"measurement/{name}"][()])


def _sizes(file):
    counts = {
        "N": "numFrames",
        "J": "numPeriodsPerFrame",
        "D": "drivefield/numChannels",
        "C": "receiver/numChannels",
        "V": "receiver/numSamplingPoints",
    }
    sizes = {"2": 2, "3": 3} | {letter: file[f"acquisition/{name}"][()] for letter, name in counts.items()}
    if not _flag(file, "isFrequencySelection"):
        sizes["K"] = sizes["V"] // 2 + 1
    if "measurement" in file:
        sizes["O"] = sizes["N"] - file["measurement/isBackgroundFrame"][()].sum()
    if "reconstruction/size" in file:
        sizes["P"] = file["reconstruction/size"][()].prod()
    return sizes


def _data_shape(file):
    frame = "JCK" if _flag(file, "isFourierTransformed") else "JCV"
    if _flag(file, "isSparsityTransformed"):
        return frame + "X"
    return frame + "N" if _flag(file, "isFastFrameAxis") else "N" + frame


def _check_type(name, dataset, kind):
    if kind in PATTERNS:
        assert h5py.check_string_dtype(dataset.dtype), f"{name} is no string"
        for text in np.ravel(dataset.asstr("utf-8")[()]):
            assert re.fullmatch(PATTERNS[kind], text), f"{name} is {text!r}"
        return
    allowed = {"flag": ("int8",), "number": NUMBERS}.get(kind, (kind,))
    assert dataset.dtype.name in allowed, f"{name} is {dataset.dtype}"
    assert h5py.check_enum_dtype(dataset.dtype) is None, f"{name} is an enumeration"
    assert dataset.chunks is None, f"{name} is not contiguous"
    assert kind != "flag" or np.isin(dataset[()], (0, 1)).all(), f"{name} is not 0 or 1"


def _check_values(file, sizes):
    drive = file["acquisition/drivefield"]
    assert (drive["divider"][()] >= 1).all()
    assert ((-np.pi <= drive["phase"][()]) & (drive["phase"][()] < np.pi)).all()
    assert set(drive["waveform"].asstr()[()].flat) <= {"sine", "triangle", "custom"}
    samples = 2 * file["acquisition/receiver/bandwidth"][()] * drive["cycle"][()]
    assert np.isclose(samples, sizes["V"]), "cycle, bandwidth and numSamplingPoints disagree"
    if "measurement" in file:
        assert (file["measurement/data"].dtype.kind == "c") == _flag(file, "isFourierTransformed")
    if _flag(file, "isFrequencySelection"):
        assert np.isin(file["measurement/frequencySelection"][()], range(1, sizes["V"] // 2 + 2)).all()
    if "calibration/size" in file and "measurement" in file and "calibration/positions" not in file:
        assert file["calibration/size"][()].prod() == sizes["O"], "calibration/size does not fit the frames"

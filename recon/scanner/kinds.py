"""The settings type for each `kind` of `[scanner.trajectory]`."""

TRAJECTORIES = {
    "travelling-wave": "recon.scanner.travelling_wave:TravellingWave",
    "lissajous": "recon.scanner.lissajous:Lissajous",
    "array": "recon.scanner.array_trajectory:ArrayTrajectory",
    "unknown": "recon.scanner.trajectory:UnknownTrajectory",
    "field-free-line": "recon.scanner.rotating_line:RotatingLine",
    "patches": "recon.scanner.patched_lissajous:PatchedLissajous",
    "spectrometer": "recon.scanner.spectrometer:Spectrometer",
    "k-space": "recon.scanner.k_space.trajectory:KSpaceTrajectory",
}

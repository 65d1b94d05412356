"""The options that several commands share, and their conversion to settings."""

from pathlib import Path
from typing import Annotated

from typer import Option

from recon.methods.registry import methods

Config = Annotated[str | None, Option("--config", metavar="NAME|FILE", help="A preset or a TOML file.")]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change one setting. May be repeated.")
]
Frames = Annotated[
    int | None, Option("--frames", metavar="N", min=1, help="Start at once; exit after N frames.")
]
Report = Annotated[
    Path | None, Option("--report", metavar="R.json", help="Write counts, rate and latency here.")
]
ReplayFile = Annotated[Path | None, Option("--replay", metavar="SCAN", help="Play a stored scan.")]
Select = Annotated[
    str | None,
    Option(
        "--select", metavar="START:STOP[:STEP]", help="Use this Python slice of a scan's foreground frames."
    ),
]
Average = Annotated[
    str | None,
    Option("--average", metavar="N|all", help="Average N consecutive stored frames into an image."),
]
SystemMatrix = Annotated[
    Path | None, Option("--system-matrix", metavar="SM.mdf", help="A measured calibration.")
]
_METHOD_HELP = "; ".join(f"{name}: {method.title}" for name, method in methods().items()) + "."
Method = Annotated[str | None, Option("--method", metavar="M", help=_METHOD_HELP)]
Lambda = Annotated[
    str | None, Option("--lambda", metavar="X", help="Tikhonov weight, relative as in MPIReco, or auto.")
]
MinFrequency = Annotated[float | None, Option("--min-freq", metavar="HZ", help="Lower edge of the band.")]
MaxFrequency = Annotated[float | None, Option("--max-freq", metavar="HZ", help="Upper edge of the band.")]
Snr = Annotated[float | None, Option("--snr", metavar="X", help="Least SNR of a matrix row.")]
Weighting = Annotated[
    str | None, Option("--weighting", metavar="none|rows|noise", help="How rows are scaled.")
]
Nonnegative = Annotated[bool, Option("--nonnegative", help="Allow no negative amounts.")]
B0 = Annotated[Path | None, Option("--b0", metavar="MAP", help="MRI: off-resonance in Hz, .npy or NIfTI.")]
Coils = Annotated[
    str | None,
    Option("--coils", metavar="MAPS|estimate|rss", help="MRI: sensitivities, or the root sum of squares."),
]
Trajectory = Annotated[
    Path | None, Option("--trajectory", metavar="K", help="MRI: k for samples in a .npy or .mat array.")
]
Igtl = Annotated[
    int | None,
    Option("--igtl", metavar="PORT", help="Serve the image and the tip by OpenIGTLink; 18944 is usual."),
]
IgtlAddress = Annotated[
    str | None,
    Option("--igtl-address", metavar="IP", help="Listen there, so that other computers can connect."),
]

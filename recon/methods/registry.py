"""A method is a `Pipeline` made from (scanner, settings, progress), and one line here."""

from typing import TYPE_CHECKING

from recon.errors import InputError
from recon.model import resolve
from recon.pipeline import Pipeline
from recon.progress import Progress, silent
from recon.scanner import Scanner

if TYPE_CHECKING:
    from recon.settings import ReconSettings

_X_SPACE, _ITERATIVE = ("xspace", "deconvolution"), ("kaczmarz", "cg", "fista")
# By the trajectory's encoding, then by name.
METHODS = {
    "point": {
        "xspace": "recon.methods.xspace:XSpace",
        "deconvolution": "recon.methods.deconvolution:Deconvolution",
        "pinv": "recon.methods.pseudo_inverse:fourier_pseudo_inverse",
        "image-pinv": "recon.methods.pseudo_inverse:image_pseudo_inverse",
        **dict.fromkeys(_ITERATIVE, "recon.methods.matrix_method:iterative"),
    },
    "line": dict.fromkeys((*_X_SPACE, "pinv", *_ITERATIVE), "recon.field_free_line.method:LineMethod"),
    "patches": {
        **dict.fromkeys(_X_SPACE, "recon.patches.stitching:Stitching"),
        **dict.fromkeys(("pinv", *_ITERATIVE), "recon.patches.scan_patches:multi_patch"),
    },
    "k-space": {"pinv": "recon.mri.methods:pseudo_inverse", "cg": "recon.mri.methods:conjugate_gradient"},
}


def methods_for(scanner: Scanner) -> list[str]:
    return list(METHODS[scanner.trajectory.encoding])


def chosen_method(scanner: Scanner, settings: "ReconSettings") -> str:
    """The one named; else pinv where there is a matrix or no other way, and deconvolution where not."""
    if settings.method:
        return settings.method
    return "pinv" if settings.matrix.file or "deconvolution" not in methods_for(scanner) else "deconvolution"


def prepare(scanner: Scanner, settings: "ReconSettings", progress: Progress = silent) -> Pipeline:
    """Compute all that is static, and give the function that turns this scanner's frames into images.

    Costly steps are cached on disk and reported to `progress`, which may cancel by raising.
    """
    method, offered = chosen_method(scanner, settings), METHODS[scanner.trajectory.encoding]
    if method not in offered:
        raise InputError(
            f"The method '{method}' does not suit a '{scanner.trajectory.kind}' trajectory. "
            f"Set --method (recon.method) to one of {', '.join(offered)}."
        )
    progress("Planning transforms", 0.0)
    pipeline: Pipeline = resolve(offered[method])(scanner, settings.replace(method=method), progress)
    progress("Compiling", 0.0)
    pipeline.warm_up()
    progress("Ready", 1.0)
    return pipeline

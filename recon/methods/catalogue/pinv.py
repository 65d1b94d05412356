"""The pseudo-inverse of a Fourier system matrix, or of an MRI encoding matrix."""

from recon.core.progress import Progress
from recon.methods import usage
from recon.methods.pipeline import Pipeline
from recon.methods.pseudo_inverse import PseudoInverse
from recon.methods.settings import ReconSettings
from recon.methods.usage import Usage
from recon.scanner import Scanner


class FourierPseudoInverse(PseudoInverse):
    title = "Pseudo-inverse"
    position = 30
    encodings = ("point", "line", "patches", "k-space")

    def priority(self, settings: ReconSettings) -> int:
        return 1

    def create(self, scanner: Scanner, settings: ReconSettings, progress: Progress) -> Pipeline:
        if scanner.trajectory.encoding == "k-space":
            from recon.methods.mri.methods import pseudo_inverse

            return pseudo_inverse(scanner, settings, progress)
        return super().create(scanner, settings, progress)

    def usage(self, scanner: Scanner, settings: ReconSettings) -> Usage:
        if scanner.trajectory.encoding == "k-space":
            reason = "recon.automatic_lambda is on, and needs no factorisation"
            inversion = usage.provided(not settings.automatic_lambda, reason, usage.inversion())
            return inversion | usage.k_space(scanner, settings)
        return super().usage(scanner, settings)


METHOD = FourierPseudoInverse()

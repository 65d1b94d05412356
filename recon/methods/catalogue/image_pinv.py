"""The pseudo-inverse of an image-based system matrix, whose rows are pixels of the raw image."""

from recon.methods.pseudo_inverse import PseudoInverse
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner


class ImagePseudoInverse(PseudoInverse):
    title = "Image-based pseudo-inverse"
    position = 40
    encodings = ("point",)

    def is_image_based(self, scanner: Scanner, settings: ReconSettings) -> bool:
        return True


METHOD = ImagePseudoInverse()

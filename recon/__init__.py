"""From ADC frames to images: physics, corrections, gridding, solvers and file formats."""

from recon.errors import InputError
from recon.frame import Frame
from recon.grid import Grid
from recon.methods.registry import prepare
from recon.model import setting
from recon.pipeline import Pipeline
from recon.scanner import Scanner
from recon.settings import ReconSettings

__all__ = ["Frame", "Grid", "InputError", "Pipeline", "ReconSettings", "Scanner", "prepare", "setting"]

"""From ADC frames to images: physics, corrections, gridding, solvers and file formats."""

from recon.core.errors import InputError
from recon.core.frame import Frame
from recon.core.grid import Grid
from recon.core.model import setting
from recon.methods.pipeline import Pipeline
from recon.methods.registry import prepare
from recon.methods.settings import ReconSettings
from recon.scanner import Scanner

__all__ = ["Frame", "Grid", "InputError", "Pipeline", "ReconSettings", "Scanner", "prepare", "setting"]

"""Read and write scans, system matrices, transfer functions and images."""

from recon.files.formats import open_calibration, open_scan
from recon.files.images.reading import open_images
from recon.files.images.writing import open_image_writer
from recon.files.layout import ArrayLayout
from recon.files.mdf.writing import write_calibration, write_measurement
from recon.files.receive_chain import read_transfer_function
from recon.files.scan import Scan
from recon.files.time_curves import write_time_curves
from recon.scanner.transfer_function import TransferFunction

__all__ = [
    "ArrayLayout",
    "Scan",
    "TransferFunction",
    "open_calibration",
    "open_image_writer",
    "open_images",
    "open_scan",
    "read_transfer_function",
    "write_calibration",
    "write_measurement",
    "write_time_curves",
]

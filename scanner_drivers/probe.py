"""Test the connection to a digitizer without driving any field."""

import threading
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from recon.core.frame import Frame
from recon.core.progress import Progress, silent
from recon.scanner import Scanner
from scanner_drivers.digitizer import Device, Digitizer, Interruptible, logging_failure
from scanner_drivers.settings import DriverSettings
from scanner_drivers.waiting import GLANCE_S


def probe(settings: DriverSettings, scanner: Scanner, progress: Progress = silent) -> str:
    """Connect, take a frame if that drives nothing, and disconnect. Return a report for the user."""
    digitizer, called_off = settings.create(scanner), threading.Event()
    with ThreadPoolExecutor(1, "probe") as pool:
        visit = pool.submit(_visit, digitizer, settings.may_drive, called_off)
        try:
            while not wait([visit], GLANCE_S).done:
                progress("Testing the connection", 0.0)
        except BaseException:
            called_off.set()
            if isinstance(digitizer, Interruptible):
                with logging_failure(digitizer, "interrupt"):
                    digitizer.interrupt()
            raise
    return _findings(*visit.result(), scanner)


def _visit(digitizer: Digitizer, may_drive: bool, called_off: threading.Event) -> tuple[Device, Frame | None]:
    try:
        device, frame = digitizer.open(), None
        if not may_drive:
            digitizer.start(1)
            while frame is None and not called_off.is_set():
                frame = digitizer.read(GLANCE_S)
        return device, frame
    finally:
        with logging_failure(digitizer, "close"):
            digitizer.close()


def _findings(device: Device, frame: Frame | None, scanner: Scanner) -> str:
    lines = [f"{device.name} answers, and takes the scanner's settings."]
    if device.simulated:
        lines.append("Its frames are simulated.")
    if frame is None:
        lines.append("No frame was asked for, because that could start the drive.")
    else:
        peaks_v = np.ptp(frame.samples.astype(float), axis=1) * np.abs(
            device.volts_per_count or scanner.receiver.gains
        )
        lines.append(f"A frame came, with {', '.join(f'{peak:.3g}' for peak in peaks_v)} V peak to peak.")
        if frame.clipped:
            lines.append("It is clipped: lower the gain.")
    return "\n".join(lines)

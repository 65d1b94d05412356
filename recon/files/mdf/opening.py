"""Open and summarise MDF files, for the registry of formats."""

import contextlib
from pathlib import Path
from typing import Any

from recon.files.facts import describe_images, describe_scan, describe_scanner
from recon.files.hdf5 import Fields
from recon.files.images.reading import read_mdf_images
from recon.files.inputs import reading
from recon.files.layout import ArrayLayout
from recon.files.mdf import header
from recon.files.mdf.reading import MdfScan, has_frames
from recon.files.scan import Scan
from recon.scanner import Scanner


def open_mdf_scan(path: Path, layout: ArrayLayout | None = None, scanner: Scanner | None = None) -> Scan:
    """Open an MDF file as a scan. `layout` and `scanner` are not used."""
    fields = Fields(path)
    try:
        with reading(path):
            return MdfScan(fields)
    except BaseException:
        fields.close()
        raise


def describe_mdf(path: Path) -> dict[str, Any]:
    """Summarise an MDF file for `fieldfree info`."""
    with contextlib.closing(Fields(path)) as fields, reading(path):
        header.read_version(fields)
        facts: dict[str, Any] = {"format": f"MDF {fields.text('version')}", "content": "description only"}
        if has_frames(fields):
            facts |= describe_scan(MdfScan(fields))
        elif f"{header.RECEIVER}/numSamplingPoints" in fields:
            acquisition = header.read_acquisition(fields, header.announced_periods(fields))
            facts |= describe_scanner(header.announced_scanner(fields), acquisition)
        if "reconstruction/data" in fields:
            facts["content"] = f"{facts['content']} and images" if has_frames(fields) else "images"
            facts |= describe_images(read_mdf_images(fields))
        settings = fields.text("_fieldfree/settings") or None
        return facts | header.read_labels(fields) | {"notes": header.read_notes(fields), "settings": settings}

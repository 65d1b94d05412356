"""Find an ISMRMRD file's group, and read the few elements of its XML header that an image needs.

Writers leave out elements that the schema requires, and add their own, so the header is not validated.
"""

from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np

from recon.core.arrays import Array
from recon.core.errors import InputError
from recon.files.hdf5 import Fields


def ismrmrd_groups(fields: Fields) -> list[str]:
    """List the HDF5 groups that hold an ISMRMRD scan. The usual name, "dataset", outranks all others."""
    if "dataset/xml" in fields and "dataset/data" in fields:
        return ["dataset"]
    datasets = fields.datasets()
    groups = [name.removesuffix("/xml") for name in datasets if name.endswith("/xml")]
    stored = {group: datasets.get(f"{group}/data") for group in groups}
    return [
        group for group, data in stored.items() if data is not None and "head" in (data.dtype.names or ())
    ]


@dataclass(frozen=True, eq=False)
class Space:
    """The matrix size and field of view of an ISMRMRD encoding space. An unknown length is 0."""

    size: Array
    field_m: Array


class XmlHeader:
    """An element of the header. Paths such as "encodedSpace/matrixSize/x" match in any namespace."""

    def __init__(self, element: ElementTree.Element) -> None:
        self._element = element

    @classmethod
    def read(cls, fields: Fields, name: str) -> "XmlHeader":
        """Parse the dataset of this name."""
        text = fields.text(name)
        if "<!DOCTYPE" in text:
            # Its entities could name other files, or grow without end.
            raise fields.wrong(name, "has a document type, which no ISMRMRD header needs")
        return cls(ElementTree.fromstring(text.strip("\0 \r\n\t")))

    def parts(self, path: str) -> list["XmlHeader"]:
        """Return every element at a path."""
        anywhere = "/".join(f"{{*}}{name}" for name in path.split("/"))
        return [XmlHeader(element) for element in self._element.iterfind(anywhere)]

    def text(self, path: str) -> str:
        """Return the text of the first element at a path, or "" if there is none."""
        return next(iter(self._texts(path)), "")

    def numbers(self, path: str) -> list[float]:
        """Return the numbers in all elements at a path."""
        return [float(text) for text in self._texts(path)]

    def number(self, path: str) -> float:
        """Return the first number at a path, or 0 if there is none."""
        return next(iter(self.numbers(path)), 0.0)

    def encoding(self, number: int, name: str) -> "XmlHeader":
        """Return the encoding that acquisitions refer to by this number. `name` is the file's."""
        encodings = self.parts("encoding")
        if number >= len(encodings):
            raise InputError(
                f"The header of {name} does not describe encoding {number}, which its readouts use. "
                "Export it with <encoding> and its matrix size."
            )
        return encodings[number]

    def space(self, name: str) -> Space | None:
        """Return an encoding's "encodedSpace" or "reconSpace", or None if it gives no matrix size."""
        size = np.array([int(self.number(f"{name}/matrixSize/{axis}")) for axis in "xyz"])
        field_m = np.array([self.number(f"{name}/fieldOfView_mm/{axis}") for axis in "xyz"]) / 1e3
        return Space(np.maximum(size, 1), field_m) if size[0] > 0 else None

    def _texts(self, path: str) -> list[str]:
        return [text for part in self.parts(path) if (text := (part._element.text or "").strip())]

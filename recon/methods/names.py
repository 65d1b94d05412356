"""The methods' names: those of the files in `catalogue/`, which are listed without importing them."""

import pkgutil
from pathlib import Path

METHOD_NAMES = tuple(
    module.name.replace("_", "-")
    for module in pkgutil.iter_modules([str(Path(__file__).with_name("catalogue"))])
    if not module.name.startswith("_")
)

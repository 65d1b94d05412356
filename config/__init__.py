"""Load, validate and save settings as TOML, and list the presets."""

from config.loading import change, dumps, load, save
from config.preset_list import presets
from config.settings import Settings

__all__ = ["Settings", "change", "dumps", "load", "presets", "save"]

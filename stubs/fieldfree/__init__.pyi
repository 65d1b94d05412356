# Type checkers trust only packages, so the wheel holds this beside fieldfree.py. Python prefers the module.
from app.workflows.images import Image as Image
from app.workflows.images import Images as Images
from app.workflows.live import LiveScanner as LiveScanner
from app.workflows.live import live as live
from app.workflows.opening import load_settings as load_settings
from app.workflows.opening import open_file
from app.workflows.reconstruct import reconstruct as reconstruct
from recon import InputError as InputError
from recon.methods.bare_arrays import solve as solve

open = open_file

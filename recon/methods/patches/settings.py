"""The `[recon.patches]` table."""

from recon.core.model import Count, FilePath, Model, setting


class PatchSettings(Model):
    """Settings of reconstruction in patches."""

    voxels: tuple[Count, ...] = setting(
        (),
        "Image-based: a patch's size along x, y and z. Axes left out are not split. Empty is one matrix.",
        max_length=3,
    )
    overlap: int = setting(10, "Image-based: the least number of voxels that neighbours share.", ge=0)
    reuse_tolerance: float = setting(
        0.03, "Image-based: patches whose matrices differ by less than this fraction share one.", ge=0, lt=1
    )
    files: tuple[FilePath, ...] = setting(
        (), "Multi-patch scans: calibrations at further offset fields. Each patch takes the nearest."
    )
    blend: bool = setting(
        False,
        "Multi-patch scans with a measured matrix: solve each patch alone and blend them, not all as one "
        "system. It is faster, but right only if each patch resolves all of its matrix's voxels.",
    )
    threads: int = setting(0, "How many patches are solved at once. 0 is one for each core.", ge=0, le=256)

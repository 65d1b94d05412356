"""Time `fieldfree recon` on 20 coils of 17,000 spiral samples for 192 x 192 voxels, against its limit.

The data are an explicit Fourier sum. The result is checked by the residual of Tikhonov's normal equations,
formed the same way: it bounds the distance from the exact solution.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.io import savemat

SIZE, COILS, SHOTS, SAMPLES, RELATIVE_LAMBDA, LIMIT_S = 192, 20, 10, 1700, 0.05, 60


def main() -> None:
    places = (np.arange(SIZE) - (SIZE - 1) / 2) / SIZE
    across = places + 1j * places[:, None]
    phantom = (
        1.0 * (abs(across - 0.03j) < 0.38) + (abs(across - 0.15 - 0.1j) < 0.08) - (abs(across + 0.2) < 0.05)
    )
    coils = np.exp(2 * across * np.exp(2j * np.pi * np.arange(COILS) / COILS)[:, None, None])
    radii = np.linspace(0, 1, SAMPLES)[:, None] ** 0.7
    k = SIZE / 2 * radii * np.exp(2j * np.pi * (6 * radii + np.arange(SHOTS) / SHOTS))
    along_x, along_y = (np.exp(-2j * np.pi * np.outer(part.ravel(), places)) for part in (k.real, k.imag))

    def forward(image: np.ndarray) -> np.ndarray:
        return np.einsum("sx,sx->s", along_y @ image, along_x)

    data = np.stack([forward(phantom * coil) for coil in coils], axis=-1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "k.npy", k)
        savemat(folder / "scan.mat", {"data": data.reshape(SAMPLES, SHOTS, COILS).astype(np.complex64)})
        options = f"--lambda {RELATIVE_LAMBDA} --set scanner.trajectory.size=[{SIZE},{SIZE}]"
        command = f"recon scan.mat --trajectory k.npy {options} --set recon.mri.output=complex -o image.npy"
        began_s = time.perf_counter()
        subprocess.run([sys.executable, "-P", "-m", "app", *command.split()], cwd=folder, check=True)
        taken_s = time.perf_counter() - began_s
        image = np.load(folder / "image.npy")[0, 0, 0].astype(complex)
    weight = RELATIVE_LAMBDA * k.size
    residual = (along_y.conj().T * (data[:, 0] - forward(image))) @ along_x.conj() - weight * image
    bound = np.linalg.norm(residual) / weight / np.linalg.norm(image)
    print(f"{taken_s:.1f} s (limit {LIMIT_S} s); the first coil is within {bound:.2%} of Tikhonov's solution")


if __name__ == "__main__":
    main()

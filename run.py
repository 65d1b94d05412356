"""Set up fieldfree in .venv and run it. Needs nothing but Python 3.11 or later.

python run.py [ARGUMENTS]         runs `fieldfree ARGUMENTS`
python run.py test [ARGUMENTS]    adds all extras and tools, then runs `pytest ARGUMENTS`
"""

import contextlib
import hashlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

# Python 2 stops at the next line and shows it. The whole file must stay within the syntax of Python 3.6.
OLDEST: "tuple[int, int]" = (3, 11)  # fieldfree needs Python 3.11 or later: try `python3 run.py`
if sys.version_info[:2] < OLDEST:
    sys.exit(
        f"fieldfree needs Python 3.11 or later, and this is {sys.version.split()[0]}. "
        "Install a newer one (https://www.python.org/downloads/) and start run.py with it."
    )

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
SUFFIX = ".exe" if os.name == "nt" else ""
PYTHON = PROGRAMS / f"python{SUFFIX}"
FIELDFREE = PROGRAMS / f"fieldfree{SUFFIX}"
STAMP = ENVIRONMENT / "fieldfree-installed"
UNFINISHED = ENVIRONMENT / "fieldfree-installing"
TEST_EXTRAS = "[all,development]"

# What Qt loads from the system: how each library's file name starts, and its Debian package.
LIBRARIES = {
    "libGL.so.1": "libgl1",
    "libEGL.so.1": "libegl1",
    "libGLX_": "libglx-mesa0",  # Any vendor's driver will do.
    "libglib-2.0.so.0": "libglib2.0-0",
    "libfontconfig.so.1": "libfontconfig1",
    "libdbus-1.so.3": "libdbus-1-3",
    "libX11-xcb.so.1": "libx11-xcb1",
    "libxkbcommon.so.0": "libxkbcommon0",
    "libxkbcommon-x11.so.0": "libxkbcommon-x11-0",
    "libxcb-cursor.so.0": "libxcb-cursor0",
    "libxcb-glx.so.0": "libxcb-glx0",
    "libxcb-icccm.so.4": "libxcb-icccm4",
    "libxcb-image.so.0": "libxcb-image0",
    "libxcb-keysyms.so.1": "libxcb-keysyms1",
    "libxcb-randr.so.0": "libxcb-randr0",
    "libxcb-render.so.0": "libxcb-render0",
    "libxcb-render-util.so.0": "libxcb-render-util0",
    "libxcb-shape.so.0": "libxcb-shape0",
    "libxcb-shm.so.0": "libxcb-shm0",
    "libxcb-sync.so.1": "libxcb-sync1",
    "libxcb-util.so.1": "libxcb-util1",
    "libxcb-xfixes.so.0": "libxcb-xfixes0",
    "libxcb-xkb.so.1": "libxcb-xkb1",
}


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def succeeds(*command: str | Path) -> bool:
    """Run a step of the set-up. Standard output is kept for fieldfree, whose JSON may be piped on."""
    try:
        return subprocess.call(command, stdin=subprocess.DEVNULL, stdout=sys.stderr) == 0
    except OSError:
        return False


def missing_packages(testing: bool) -> list[str]:
    """The Debian names of what a window, or the tests, need and this Linux lacks."""
    missing = []
    ldconfig = shutil.which("ldconfig") or shutil.which("/sbin/ldconfig")
    listing = subprocess.run([ldconfig, "-p"], capture_output=True).stdout if ldconfig else b""
    if listing:
        missing += [package for name, package in LIBRARIES.items() if name.encode() not in listing]
    if "libglx-mesa0" in missing:
        missing.append("libgl1-mesa-dri")
    if not any(Path("/usr/share/fonts").rglob("*.[ot]t[fc]")):
        missing.append("fonts-dejavu-core")
    if testing and not shutil.which("Xvfb"):
        missing.append("xvfb")
    return missing


def provide(packages: list[str]) -> None:
    """Install system packages as root on Debian; otherwise say how. Much works without them, so go on."""
    if sys.platform != "linux" or not packages:
        return
    names = " ".join(packages)
    if not shutil.which("apt-get"):
        say(f"Install your system's equivalents of these Debian packages: {names}")
        return
    if os.geteuid() == 0:
        say(f"Installing system packages: {names}")
        apt = ("env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-o", "DPkg::Lock::Timeout=120")
        succeeds(*apt, "update")
        if succeeds(*apt, "install", "-y", "--no-install-recommends", *packages):
            return
    say(f"System packages are missing. To install them, run:\n    sudo apt-get install {names}")


def fingerprint() -> str:
    """All that an installation depends on. An editable one knows its folder, so that counts too."""
    contents = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")]
    return hashlib.sha256(b"\0".join(contents)).hexdigest() + f"\n{ROOT}"


def installed() -> tuple[str, str]:
    """The fingerprint and the extras of the last finished installation."""
    try:
        stamp, _, extras = STAMP.read_text(encoding="utf-8").rpartition("\n")
    except (OSError, ValueError):
        return "", ""
    return stamp, extras


def is_ready(extras: str) -> bool:
    stamp, present = installed()
    whole = PYTHON.exists() and FIELDFREE.exists() and not UNFINISHED.exists()
    return whole and stamp == fingerprint() and extras in ("", present)


def is_usable() -> bool:
    """Whether .venv can be added to. An interrupted pip leaves packages that only look complete."""
    stamp, _ = installed()
    moved = bool(stamp) and not stamp.endswith(f"\n{ROOT}")
    if moved or UNFINISHED.exists():
        return False
    probe = f"import sys, pip; sys.exit(sys.prefix == sys.base_prefix or sys.version_info < {OLDEST})"
    return succeeds(PYTHON, "-I", "-c", probe)


@contextlib.contextmanager
def only_installer() -> Iterator[None]:
    """Make a second run.py wait, or it would take the first one's work for a wreck and clear it away."""
    with Path(__file__).open("rb") as file:
        if sys.platform == "win32":
            import msvcrt

            file.seek(1 << 30)  # A lock past the end keeps nobody from reading.
        else:
            import fcntl
        waited = False
        while True:
            try:
                if sys.platform == "win32":
                    msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                else:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                if not waited:
                    say("Waiting for another run.py to finish the set-up.")
                waited = True
                time.sleep(0.2)
                continue
            except OSError:
                pass  # Some network drives have no locks.
            break
        yield


def install(extras: str) -> None:
    extras = extras or installed()[1]
    if not is_usable():
        if not importlib.util.find_spec("ensurepip"):
            provide([f"python3.{sys.version_info.minor}-venv"])
        say(f"Making {ENVIRONMENT}")
        # Started from inside .venv, sys.executable is among the files to be cleared.
        python = getattr(sys, "_base_executable", sys.executable)
        if not succeeds(python, "-I", "-m", "venv", "--clear", ENVIRONMENT):
            sys.exit(f"Could not make {ENVIRONMENT}. Mend the cause shown above and run this again.")
    say("Installing fieldfree and its libraries. The first time, this takes a few minutes.")
    UNFINISHED.touch()
    # Paths are relative, because pip misreads some characters that a folder's name may hold.
    pip = (PYTHON, "-P", "-m", "pip", "install", "--disable-pip-version-check", "-q", "-c", "constraints.txt")
    with contextlib.chdir(ROOT):
        # Constraints do not reach an isolated build, so the build tools are installed first.
        # The setuptools that comes with Python 3.11 cannot build the libraries that have no wheel.
        done = succeeds(*pip, "hatchling", "editables", "setuptools") and succeeds(
            *pip, "--no-build-isolation", "-e", f".{extras}"
        )
    if done:
        STAMP.write_text(f"{fingerprint()}\n{extras}", encoding="utf-8")
    UNFINISHED.unlink()
    if not done:
        sys.exit(
            "The installation failed; pip's reason is above. Check the network and the free disk space, "
            "then run this again. The pinned versions are known to install on Python 3.11 to 3.13."
        )


def hand_over(command: list[str]) -> int:
    """Become the command, so that signals and the exit status are its own."""
    if os.name == "posix":
        os.execv(command[0], command)
    # Windows has no true exec. Ctrl-C reaches the whole console, and the command decides what it means.
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.call(command)


def main(arguments: list[str]) -> int:
    testing = arguments[:1] == ["test"]
    extras = TEST_EXTRAS if testing else ""
    ready = is_ready(extras)
    if sys.platform == "linux" and (not ready or arguments[:1] in ([], ["gui"], ["view"], ["test"])):
        provide(missing_packages(testing))
    if not ready:
        with only_installer():
            if not is_ready(extras):
                install(extras)
    if not testing:
        return hand_over([str(FIELDFREE), *arguments])
    os.chdir(ROOT)
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    return hand_over([str(PYTHON), "-m", "pytest", "-n", "2", "--dist", "loadfile", *arguments[1:]])


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        say("Interrupted. Run this again to finish the set-up.")
        sys.exit(130)
    except OSError as error:
        sys.exit(f"Could not set up fieldfree: {error}. Mend that, or delete {ENVIRONMENT}, and try again.")

"""Set up what the start and check scripts need, with nothing but Python's standard library."""

import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / ".venv"
OLDEST_PYTHON = (3, 11)
DEBIAN_PACKAGES = [
    *("xvfb", "xauth", "libgl1-mesa-dri", "libglx-mesa0", "libgl1", "libegl1", "libglib2.0-0", "libdbus-1-3"),
    *("libxkbcommon-x11-0", "libxcb-cursor0", "libxcb-icccm4", "libxcb-keysyms1", "libxcb-shape0"),
    *("libxcb-xinerama0", "libxcb-image0", "libxcb-render-util0", "libxcb-randr0"),
    *("libfontconfig1", "fonts-dejavu-core"),
]


def tool(name: str) -> str:
    return str(FOLDER / ("Scripts" if os.name == "nt" else "bin") / name)


def run(*command: str) -> None:
    """Run a command in the project's folder, and stop if it fails."""
    print("+", Path(command[0]).name, *command[1:], flush=True)
    if code := subprocess.call(command, cwd=ROOT):
        sys.exit(code)


def install(*extras: str) -> None:
    """Install the project into .venv, unless it has had these extras since its dependencies last changed."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"This needs Python 3.11 or newer, not {sys.version.split()[0]}.")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamps = [FOLDER / f"installed-{extra}" for extra in extras]
    if all(stamp.exists() and stamp.read_text() == wanted for stamp in stamps):
        return
    if not shutil.which(tool("pip")):
        install_debian_packages(["python3-venv"] if sys.executable.startswith("/usr/bin/") else [])
        venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
    print("Installing into .venv. The first time, this takes a few minutes.", flush=True)
    run(tool("python"), "-m", "pip", "install", "--quiet", "--editable", f".[{','.join(extras)}]")
    for stamp in stamps:
        stamp.write_text(wanted)


def is_headless() -> bool:
    return sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def install_debian_packages(packages: list[str]) -> None:
    """Install those that are missing. Does nothing on other systems."""
    if not shutil.which("apt-get"):
        return
    missing = [package for package in packages if not _is_installed(package)]
    if missing:
        print("Installing missing system packages:", *missing, flush=True)
        apt = [*([] if os.geteuid() == 0 else ["sudo"]), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get"]
        run(*apt, "update", "-qq")
        run(*apt, "install", "-y", "-qq", *missing)


def _is_installed(package: str) -> bool:
    # Newer releases renamed some libraries with the suffix t64.
    query = ["dpkg-query", "--show", "--showformat=${Status}\n", package, f"{package}t64"]
    return "install ok installed" in subprocess.run(query, capture_output=True, text=True, check=False).stdout

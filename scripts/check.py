"""Install into .venv and run every check: ``python scripts/check.py [PYTEST ARGUMENT...]``."""

import shutil
import sys

from environment import DEBIAN_PACKAGES, install, install_debian_packages, is_headless, run, tool

if __name__ == "__main__":
    display = []
    if is_headless():
        print("There is no display, so the widget tests will run under Xvfb.", flush=True)
        install_debian_packages(DEBIAN_PACKAGES)
        if not shutil.which("xvfb-run"):
            sys.exit(
                "Install Xvfb and Qt's X11 libraries with your system's package manager, then try again."
            )
        display = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24"]
    install("all,dev")
    run(tool("ruff"), "check", ".")
    run(tool("ruff"), "format", "--check", ".")
    run(tool("mypy"))
    run(tool("lint-imports"))
    run(*display, tool("npe2"), "validate", "--imports", "src/napari_fuzzy_denoise/napari.yaml")
    run(*display, tool("python"), "-m", "pytest", *sys.argv[1:])

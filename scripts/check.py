"""Install into .venv and run every check: ``python scripts/check.py [--quick] [PYTEST ARGUMENT...]``.

With ``--quick``, it runs the linters and the tests of the library, which need no display.
"""

import shutil
import sys

from environment import DEBIAN_PACKAGES, install, install_debian_packages, is_headless, run, tool

LIBRARY_TESTS = ["kernels", "engine", "noise_model", "filters", "noise", "baselines", "metrics"]


def virtual_display() -> list[str]:
    """What to put in front of a command that opens windows."""
    if not is_headless():
        return []
    print("There is no display, so the widget tests will run under Xvfb.", flush=True)
    install_debian_packages(DEBIAN_PACKAGES)
    if not shutil.which("xvfb-run"):
        sys.exit("Install Xvfb and Qt's X11 libraries with your system's package manager, then try again.")
    return ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1600x1000x24"]


if __name__ == "__main__":
    quick = "--quick" in sys.argv
    arguments = [argument for argument in sys.argv[1:] if argument != "--quick"]
    display = [] if quick else virtual_display()
    install("all", "dev")
    run(tool("ruff"), "check", ".")
    run(tool("ruff"), "format", "--check", ".")
    run(tool("mypy"))
    run(tool("lint-imports"))
    # An idle process takes tests from a busy one, and both share the kernels that either has compiled.
    pytest = [tool("python"), "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=worksteal"]
    if quick:
        run(*pytest, "-p", "no:pytest-qt", *(f"tests/{name}" for name in LIBRARY_TESTS), *arguments)
    else:
        run(*display, tool("npe2"), "validate", "--imports", "src/napari_fuzzy_denoise/napari.yaml")
        run(*display, *pytest, *arguments)

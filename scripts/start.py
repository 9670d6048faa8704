"""Install into .venv and open napari with Auto denoise docked: ``python scripts/start.py [FILE...]``."""

import subprocess
import sys

from environment import DEBIAN_PACKAGES, install, install_debian_packages, is_headless, tool

if __name__ == "__main__":
    if is_headless():
        sys.exit("There is no display to open napari on. Start this from a desktop, or with ssh -X.")
    install_debian_packages([name for name in DEBIAN_PACKAGES if name not in ("xvfb", "xauth")])
    install("all")
    sys.exit(subprocess.call([tool("fuzzy-denoise"), "view", *sys.argv[1:]]))

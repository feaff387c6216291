"""Installing into a clean environment, without a network."""

import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

from support import ROOT

_NOT_SOURCE = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "build", "dist")


def run(*command, cwd):
    done = subprocess.run([*map(str, command)], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_of(source, folder):
    """Building writes beside the source, so tests build from a copy."""
    return shutil.copytree(ROOT / source, folder, ignore=_NOT_SOURCE)


def environment(folder, *projects):
    """A new environment with `projects`, and this one's third-party packages."""
    venv.create(folder / "env")
    python = folder / "env" / "bin" / "python"
    packages = next((folder / "env").glob("lib/*/site-packages"))
    for source in map(Path, site.getsitepackages()):
        for item in source.iterdir() if source.exists() else ():
            if "lbframework" not in item.name and item.name != "__pycache__":
                (packages / item.name).symlink_to(item)
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "-q"]
    run(sys.executable, "-m", "pip", "--python", python, "install", *options, *projects, cwd=folder)
    return python

"""Installing into a clean environment, without a network."""

import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from support import ROOT

_NOT_SOURCE = shutil.ignore_patterns(".*", "*.egg-info", "__pycache__", "build", "dist")


def run(*command, cwd):
    done = subprocess.run(
        [*map(str, command)],
        cwd=cwd,
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"PYTHONUTF8": "1"},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_of(source, folder):
    """Building writes beside the source, so tests build from a copy."""
    return shutil.copytree(ROOT / source, folder, ignore=_NOT_SOURCE)


def place(folder, kind):
    """Where the environment in `folder` keeps its "scripts" or its "purelib"."""
    scheme = "nt" if os.name == "nt" else "posix_prefix"
    return Path(sysconfig.get_path(kind, scheme, {"base": folder / "env"}))


def environment(folder, *projects):
    """A new environment with `projects`, and this one's third-party packages."""
    venv.create(folder / "env")
    python = shutil.which("python", path=place(folder, "scripts"))
    packages = place(folder, "purelib")
    for source in map(Path, site.getsitepackages()):
        for item in source.iterdir() if source.exists() else ():
            if "lbframework" not in item.name and item.name != "__pycache__":
                (packages / item.name).symlink_to(item)
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "-q"]
    run(sys.executable, "-m", "pip", "--python", python, "install", *options, *projects, cwd=folder)
    return python

"""The wheel, the sdist and a git URL each run the quickstart from outside the checkout."""

import shutil
import sys

import pytest
from installing import copy_of, environment, run
from support import ROOT


@pytest.mark.parametrize("form", ["wheel", "sdist", "git"])
def test_quickstart_from(form, tmp_path):
    source = copy_of(".", tmp_path / "source")
    if form == "git":
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for command in (("init",), ("add", "."), (*identity, "commit", "-m", "test")):
            run("git", *command, cwd=source)
        target = f"git+{source.as_uri()}"
    else:
        run(sys.executable, "-m", "build", "--no-isolation", f"--{form}", cwd=source)
        target = next((source / "dist").iterdir())
    python = environment(tmp_path, target)
    shutil.rmtree(source)
    shutil.copy(ROOT / "examples" / "quickstart.py", tmp_path)
    assert "engines agree" in run(python, "quickstart.py", cwd=tmp_path)
    assert run(python.with_name("lbframework"), "--version", cwd=tmp_path).startswith(
        "lbframework "
    )
    packages = next((tmp_path / "env").glob("lib/*/site-packages"))
    assert all(
        item.name.startswith("lbframework") for item in packages.iterdir() if not item.is_symlink()
    )
    assert (packages / "lbframework" / "py.typed").exists()

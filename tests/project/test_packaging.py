"""The wheel, the sdist and a git URL each price the example market from outside the checkout."""

import shutil
import sys

import pytest
from installing import copy_of, environment, place, run


@pytest.mark.parametrize("form", ["wheel", "sdist", "git"])
def test_the_examples_from(form, tmp_path):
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
    examples = copy_of("examples", tmp_path / "examples")
    if form == "sdist":
        assert "engines agree" in run(python, "quickstart.py", cwd=examples)
    else:
        command = shutil.which("lbframework", path=place(tmp_path, "scripts"))
        market = "--market", "market", "--valuation-date", "2027-01-04", "--tolerance", "1e-4"
        assert len(run(command, "price", "trades.csv", *market, cwd=examples).splitlines()) == 11
    packages = place(tmp_path, "purelib")
    assert all(
        item.name.startswith(("lbframework", "__pycache__"))
        for item in packages.iterdir()
        if not item.is_symlink()
    )
    assert (packages / "lbframework" / "py.typed").exists()
    assert (packages / "lbframework" / "cli" / "page.css").exists()

"""The manual's code runs, its links lead somewhere, and its generated parts are current."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import PurePosixPath

import pytest
from support import ROOT

from lbframework.cli import main

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.S)


@every_page
def test_python_blocks_run(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for block in blocks(page, "python"):
        if not block.startswith("# file:"):  # those are installed by test_example_plugin
            exec(compile(block, str(page), "exec"), names)


@every_page
def test_commands_run(page, tmp_path, monkeypatch):
    """On one row of each example book. Other tests have all of them, and the cluster."""
    examples = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name, row in (("book.csv", 1), ("trades.csv", 8), ("quoted.csv", 2)):
        lines = (examples / name).read_text(encoding="utf-8").splitlines()
        (examples / name).write_text(f"{lines[0]}\n{lines[row]}\n", encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "sh")).splitlines():
        command, *arguments = shlex.split(line)
        if PurePosixPath(command).name == "lbframework" and "--scheduler" not in arguments:
            assert main.main(arguments) == 0


@every_page
def test_links(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_generated_parts_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert path.read_text(encoding="utf-8") == text, "run docs/generate.py"


def test_the_notebook_runs():
    names = {}
    for cell in json.loads((ROOT / "examples" / "tour.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["report"].witnesses == 3 and names["fit"]["max_error"] < 1e-3

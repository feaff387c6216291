"""The manual's code runs, its links lead somewhere, and its generated table is current."""

import os
import re
import runpy
import shlex

import pytest
from support import ROOT

from lbframework.catalogue import markdown_table
from lbframework.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), flags=re.S)


@every_page
def test_python_blocks_run(page):
    names = {}
    for block in blocks(page, "python"):
        if not block.startswith("# file:"):  # those are installed by test_example_plugin
            exec(compile(block, str(page), "exec"), names)


@every_page
def test_commands_run(page, tmp_path, monkeypatch):
    """On the example book's first rows; test_cli has all of it, and test_parallel the cluster."""
    (tmp_path / "examples").mkdir()
    lines = (ROOT / "examples" / "book.csv").read_text().splitlines()
    (tmp_path / "examples" / "book.csv").write_text("\n".join(lines[:2]))
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "sh")).splitlines():
        command, *arguments = shlex.split(line)
        if os.path.basename(command) == "lbframework" and "--scheduler" not in arguments:
            assert main.main(arguments) == 0


@every_page
def test_links(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_table_of_engines_is_current():
    assert markdown_table() in (ROOT / "docs" / "engines.md").read_text()


def test_a_papers_tables_print(capsys):
    runpy.run_path(str(ROOT / "examples" / "andreasen_tables.py"))
    assert "6.23451545" in capsys.readouterr().out

"""Every example in the manual runs, and prints what the manual says.

A `yaml` or `csv` block that follows a line ending in "`name`:" is saved under that name. In a
`console` block, lines after `$ ` are run and the rest is their output; `...` stands for any text.
A gzipped file or a workbook that a page links to is at hand under its name.
"""

import doctest
import io
import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import ROOT

import sojourn

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:`(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
LOOSE = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def shell(cli, monkeypatch, line):
    """Run sojourn commands joined by |, perhaps ending in > FILE."""
    line, _, target = line.partition(" > ")
    out = err = ""
    for command in line.split(" | "):
        program, *arguments = shlex.split(command)
        if program == "cat":
            out = Path(*arguments).read_text()
            continue
        assert program == "sojourn"
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(out.encode())))
        run = cli(*arguments)
        out, err = run.out, err + run.err
    if target:
        Path(target).write_text(out)
    return err if target else out + err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_examples(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for link in re.findall(r"\]\(([\w./-]+\.(?:gz|xlsx))\)", page.read_text()):
        shutil.copy(page.parent / link, tmp_path)
    names = {"sojourn": sojourn}
    for name, language, text in BLOCK.findall(page.read_text()):
        if language in ("yaml", "csv"):
            Path(name or "unnamed.yaml").write_text(text)
            if language == "yaml":
                sojourn.load(name or "unnamed.yaml")
        elif language == "console":
            for line, wanted in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
                found = shell(cli, monkeypatch, line)
                assert doctest.OutputChecker().check_output(wanted, found, LOOSE), (
                    f"{line}\n{found}"
                )
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, None, 0)
            report = []
            runner = doctest.DocTestRunner(optionflags=LOOSE, verbose=False)
            assert not runner.run(test, out=report.append, clear_globs=False).failed, "".join(
                report
            )
            names = test.globs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []

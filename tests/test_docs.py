"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib
import pytest

import qcp
from qcp.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "circuits" / "README.md"]


def examples(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    for example in examples(page, "python"):
        Path("example.py").write_text(example, encoding="utf-8")
        runpy.run_path("example.py")
    if page == ROOT / "README.md":
        optimum, answer, *report = capsys.readouterr().out.splitlines()
        assert (optimum[:8], answer) == ("0.690983", "3")
        assert report[-1].startswith("Verdict: consistent")


@pytest.mark.parametrize("page", ["docs/commands.md", "docs/hardware.md"])
def test_command_examples_run(page):
    assert examples(page, "sh")
    for example in examples(page, "sh"):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(example)[1:])
        assert stop.value.code == 0


def test_the_readme_names_the_job_that_make_demo_runs():
    job = re.search(r"then: (qcp run .*)", examples("README.md", "sh")[0])[1]
    assert f"$(BIN)/{job}\n" in (ROOT / "Makefile").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    text = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {qcp.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")

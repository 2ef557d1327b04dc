"""The manual is whole: its links lead somewhere, and it names what the package has."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import qcp
from qcp.cli import COMMANDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), ROOT / "circuits" / "README.md"]
README = (ROOT / "README.md").read_text(encoding="utf-8")
README_COMMANDS = re.findall(r"\| `(qcp .*?)` \|", README)


def examples(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def test_every_row_of_the_readme_has_a_command():
    rows = [line for line in README.splitlines() if line.startswith("| ") and "](" in line]
    assert len(rows) == len(README_COMMANDS) > 0


def test_the_readme_names_the_job_that_make_demo_runs():
    job = re.search(r"then: (qcp run .*)", examples("README.md", "sh")[0])[1]
    assert f"$(BIN)/{job}\n" in (ROOT / "Makefile").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    text = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "complaints"),
    [
        ("[A heading](other.md#a-heading) and $x^2$.", []),
        (
            "[1](gone.md) [2](other.md#lost) [3](#absent) ![4](missing.png)",
            ["gone.md", "lost", "absent", "missing.png"],
        ),
    ],
)
def test_the_site_builds_only_without_broken_links(text, complaints, tmp_path):
    (tmp_path / "docs").mkdir()
    contents = "```{toctree}\nother\n```"
    (tmp_path / "docs/index.md").write_text(f"# Index\n\n{text}\n\n{contents}\n")
    (tmp_path / "docs/other.md").write_text("# Other\n\n## A heading\n")
    flags = re.search(r"sphinx-build (.*)", (ROOT / "Makefile").read_text(encoding="utf-8"))[1]
    arguments = [str(ROOT / "docs") if flag == "docs" else flag for flag in flags.split()]
    done = subprocess.run(
        [sys.executable, "-m", "sphinx", *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == (1 if complaints else 0), done.stderr
    assert [word for word in complaints if word not in done.stderr] == []
    site = tmp_path / "build/site"
    assert (site / "index.html").exists() and (site / "_static/mathjax/tex-chtml.js").exists()


def test_the_citation_has_this_version():
    assert f"\nversion: {qcp.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


def test_the_api_reference_has_every_public_name():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\.\. auto\w+:: qcp\.(\w+)$", page, re.MULTILINE)) == dir(qcp)


def test_the_reference_of_commands_is_the_help_of_each():
    page = runpy.run_path(str(ROOT / "docs/conf.py"))["help_of_commands"]()
    assert re.findall(r"^### qcp (\w+)$", page, re.MULTILINE) == list(COMMANDS)
    assert "--max-wrong" in page and "--false-alarm" in page


def test_the_benchmarks_find_the_tables_that_they_read_and_write():
    """They would otherwise fail only at their end, many minutes in."""
    sources = {p.stem: p.read_text(encoding="utf-8") for p in (ROOT / "benchmarks").glob("*.py")}

    def own_page(source):
        if imported := re.search(r"from benchmarks\.(\w+) import (\([^)]*|.*)\bPAGE\b", source):
            return own_page(sources[imported[1]])
        return re.search(r'^PAGE\b.*? = "(.*?)"', source, re.MULTILINE)[1]

    tables = [
        (page or own_page(source), marker)
        for source in sources.values()
        for page, marker in re.findall(r'publish(?:ed)?\(\s*(?:PAGE|"(\S*)"),\s*"(.*?)"', source)
    ]
    assert len(tables) > 30
    for page, marker in tables:
        text = (ROOT / "docs" / page).read_text(encoding="utf-8")
        assert text.count(f"<!-- {marker} -->") == 2, (page, marker)

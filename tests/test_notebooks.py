import ast
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import qcp
from tests.conftest import LITTLE_EFFORT

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
INTERNALS = {"skeleton", "plan", "template", "decoding", "tallies"}
# The kernel is another process, which the fixtures do not reach.
WITH_LITTLE_EFFORT = "\n".join(
    f"import {module.__name__} as _module; _module.{name} = {value}"
    for module, name, value in LITTLE_EFFORT
)

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(book):
    return [cell for cell in book.cells if cell.cell_type == "code"]


def outputs(book):
    return [output for cell in code_cells(book) for output in cell.outputs]


def pictures(book):
    return sum("image/png" in output.get("data", {}) for output in outputs(book))


def test_the_course_is_complete():
    assert [path.name[0] for path in NOTEBOOKS] == list("12345678")


@pytest.mark.slow
@each_notebook
def test_it_runs_in_an_empty_folder(path, tmp_path, monkeypatch):
    # A backend from the environment would keep the kernel from showing pictures.
    monkeypatch.delenv("MPLBACKEND", raising=False)
    book = nbformat.read(path, 4)
    stored = pictures(book)
    book.cells.insert(0, nbformat.v4.new_code_cell(WITH_LITTLE_EFFORT))
    NotebookClient(book, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert pictures(book) == stored
    assert not any("QcpWarning" in output.get("text", "") for output in outputs(book))
    assert not list(tmp_path.iterdir())


@each_notebook
def test_it_is_stored_with_the_outputs_of_one_clean_run(path):
    book = nbformat.read(path, 4)
    nbformat.validate(book)
    counts = [cell.execution_count for cell in code_cells(book)]
    assert counts == list(range(1, len(counts) + 1)) and pictures(book) >= 3
    for output in outputs(book):
        assert output.output_type != "error" and output.get("name") != "stderr"
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"(^|\s)/\w+/", text)


@each_notebook
def test_it_uses_public_names_and_links_to_real_files(path):
    book = nbformat.read(path, 4)
    for node in ast.walk(ast.parse("\n".join(cell.source for cell in code_cells(book)))):
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") and node.attr not in INTERNALS
            if getattr(node.value, "id", None) == "qcp":
                assert node.attr in (*qcp.__all__, "plots")
        elif isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("qcp")
    prose = "\n".join(cell.source for cell in book.cells if cell.cell_type == "markdown")
    for target in re.findall(r"\]\((?!https:)([^)]+)\)", prose):
        assert (path.parent / target).exists()


@pytest.mark.slow
def test_the_handouts_keep_the_exercises_and_lose_the_solutions(tmp_path):
    makefile = (NOTEBOOKS[0].parents[1] / "Makefile").read_text(encoding="utf-8")
    flags = re.search(r"jupyter nbconvert (.*) notebooks/", makefile)[1].split()
    subprocess.run(
        [sys.executable, "-m", "nbconvert", *flags, *NOTEBOOKS], cwd=tmp_path, check=True
    )
    for path in NOTEBOOKS:
        whole = [cell.source for cell in nbformat.read(path, 4).cells]
        handed = [cell.source for cell in nbformat.read(tmp_path / "handouts" / path.name, 4).cells]
        (first,) = [n for n, text in enumerate(whole) if text.startswith("## Solutions")]
        assert "## Exercises" in whole[first - 1]
        assert handed == whole[:first] + [text for text in whole[first:] if "**Next:**" in text]

"""The manual's examples run, and print the figures that the manual gives for them.

In Python a figure stands in the comment of the line that prints it, before any colon. For a command
it stands in the `text` block that comes next.
"""

import inspect
import re
import shlex
import shutil
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import matplotlib
import pytest

from qcp.cli import main
from tests.test_docs import PAGES, README_COMMANDS, ROOT

NUMBER = r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
# Solvers and training give slightly other digits on another processor.
RELATIVE_SCATTER = Decimal("0.002")
# The commands of the other pages need a real device, or the reader's own files.
COMMAND_PAGES = [
    ROOT / "docs/guides" / f"{name}.md"
    for name in ("channels", "errors", "figures", "hardware", "inputs", "within")
]


def blocks(page):
    """The language and the content of each fenced block."""
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(\S*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def figures(text):
    return [Decimal(number.replace(",", "")) for number in re.findall(NUMBER, text)]


def agrees(stated, printed):
    last_digit = stated.as_tuple().exponent
    if last_digit == 0:
        return stated == printed
    return abs(stated - printed) <= Decimal(5).scaleb(last_digit - 1) + RELATIVE_SCATTER * abs(
        stated
    )


def shows(printed, stated):
    """Whether the figures of the text `stated` are among those of `printed`, in the same order."""
    remaining = iter(figures(printed))
    return all(any(agrees(figure, each) for each in remaining) for figure in figures(stated))


def wrong_comments(example):
    """Run Python, and give the lines that did not print the figures of their comments."""
    printed = defaultdict(str)

    def recording_print(*values, **_):
        printed[inspect.currentframe().f_back.f_lineno] += " ".join(map(str, values)) + "\n"

    exec(compile(example, "example.py", "exec"), {"__name__": "__main__", "print": recording_print})
    wrong = []
    for number, line in enumerate(example.splitlines(), 1):
        code, _, comment = line.partition("  # ")
        if "print(" in code and not shows(printed[number], comment.partition(": ")[0]):
            wrong.append((line, printed[number]))
    return wrong


def missing_lines(output, stated):
    """The lines of `stated` for which the output has none with the same words and figures."""

    def words(line):
        return re.findall(r"[^\W\d]+", re.sub(NUMBER, " ", line))

    return [
        line
        for line in stated.splitlines()
        if not any(words(line) == words(real) and shows(real, line) for real in output.split("\n"))
    ]


def status_of(command):
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(command, comments=True)[1:])
    return stop.value.code


@pytest.fixture
def folder(tmp_path, monkeypatch):
    matplotlib.use("agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def page_name(page):
    return str(Path(*page.parts[-2:]) if page.parent != ROOT else page.name)


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if "python" in dict(blocks(p))], ids=page_name)
def test_python_examples_print_their_figures(page, folder, request):
    if any('"variational"' in example for _, example in blocks(page)):
        request.getfixturevalue("shipped_effort")
    for language, example in blocks(page):
        if language == "python":
            assert wrong_comments(example) == []


@pytest.mark.slow
@pytest.mark.parametrize("page", COMMAND_PAGES, ids=page_name)
def test_commands_print_the_text_below_them(page, folder, capsys):
    output = None
    assert "sh" in dict(blocks(page))
    for language, content in blocks(page):
        if language == "text" and output is not None:
            assert missing_lines(output, content) == [], output
        output = None
        if language == "sh":
            for command in content.replace("\\\n", " ").splitlines():
                assert not command.startswith("qcp ") or status_of(command) == 0, command
            output = "".join(capsys.readouterr())


@pytest.mark.slow
@pytest.mark.parametrize("command", README_COMMANDS, ids=lambda command: command[4:40])
def test_the_commands_of_the_readme_run_as_typed(command, folder, capsys):
    # The status 5 reports a change. A rehearsed week is random, and may end during a fault.
    assert status_of(command) in {"scan": [5], "health": [0, 5]}.get(command.split()[1], [0])
    printed = capsys.readouterr()
    assert printed.out and "warning" not in printed.err


def test_a_wrong_figure_is_noticed():
    assert wrong_comments("print(0.3894, 13)  # 0.39 and 13: not 0.5") == []
    for comment in "0.36", "14", "13 and 0.39":
        assert wrong_comments(f"print(0.3894, 13)  # {comment}")
    assert missing_lines("a 1.0\nlower  0.2305", "lower 0.23\nupper 0.23") == ["upper 0.23"]

import time

import nbformat
import pytest
from nbclient import NotebookClient

from qcp.common import progress


def slow_work(capsys, seconds):
    """Stay in a nested activity until it has been shown, or the time is up."""
    with progress.activity("Outer"):
        for _ in progress.with_progress(range(1), 1, "Inner"):
            shown, end = "", time.monotonic() + seconds
            while "Inner" not in shown and time.monotonic() < end:
                time.sleep(0.01)
                shown += capsys.readouterr().err
    return shown


def test_a_command_logs_slow_work_and_a_program_stays_silent(monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG_DELAY", 0.05)
    with progress.logged():
        assert "working: Inner, 0 of 1" in slow_work(capsys, 60)
    assert slow_work(capsys, 0.2) == ""


@pytest.mark.slow
def test_a_notebook_shows_slow_work_and_keeps_no_trace_of_it():
    source = (
        "import time; from qcp.common import progress\n"
        "progress.LOG_DELAY = 0\n"
        "with progress.activity('Solving'):\n"
        "    while 'shown' not in seen: time.sleep(0.01)"
    )
    spy = (
        "seen, publish = {}, get_ipython().display_pub.publish\n"
        "def spy(data, *rest, **more):\n"
        "    publish(data, *rest, **more); seen.setdefault('shown', data['text/plain'])\n"
        "get_ipython().display_pub.publish = spy"
    )
    cells = [nbformat.v4.new_code_cell(text) for text in (spy, source, "print(seen['shown'])")]
    cells = NotebookClient(nbformat.v4.new_notebook(cells=cells), timeout=60).execute().cells
    assert [output.data["text/plain"] for output in cells[1].outputs] == [""]
    assert cells[2].outputs[0].text.startswith("Solving (")

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import qcp


@pytest.fixture(scope="module")
def tester():
    return qcp.design(qcp.Problem("id", "z", 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tester: qcp.export(tester, None), "directory: expected a path, got None"),
        (lambda _: qcp.analyze(3, {}), "directory: expected a path, got 3"),
        (lambda _: qcp.collect(None), "record: expected a path"),
        (lambda _: qcp.load_report("a\0b"), "path: expected a path"),
        (lambda _: qcp.load_watch(None), "path: expected a path"),
        (lambda tester: qcp.submit(tester, "aer", "j.json", confirm=True), "confirm: expected a"),
        (lambda tester: qcp.run(tester, detuning=10**400), "detuning: expected a finite"),
        (lambda tester: qcp.run(tester, shots=np.float32(2.5)), "shots: .* got 2.5"),
        (lambda _: qcp.sweep("id", "rz({x})", steps=1, values=[10**400]), "values: expected"),
        (lambda _: qcp.monitor("id", "rz({x})", (True, 2)), "drift: expected two numbers"),
    ],
)
def test_a_refusal_names_its_argument(tester, tmp_path, monkeypatch, call, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(qcp.InputError, match=message):
        call(tester)


def test_a_warning_points_at_the_callers_line_and_cannot_steer_a_terminal(tester, tmp_path):
    qcp.export(tester, tmp_path)
    (tmp_path / "\x9b2J.json").touch()
    with pytest.warns(qcp.QcpWarning, match="held other circuits") as caught:
        qcp.export(tester, tmp_path, "qasm2")
    with pytest.warns(qcp.QcpWarning, match="moved by") as decorated:
        qcp.nearest(np.diag([1, 1.02, 0.99, 1.01]), "ptm", rank=1)
    assert str(caught[0].message).isprintable()
    assert caught[0].filename == decorated[0].filename == __file__


def test_a_stored_name_is_no_formula_in_a_figure(tester, tmp_path):
    qcp.save_report(qcp.run(tester, shots=5), path := tmp_path / "run.json")
    content = json.loads(path.read_text())
    content["plan"]["tester"] = r"$\nonsense$"
    path.write_text(json.dumps(content))
    ax = qcp.plots.success(qcp.load_report(path), ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    assert r"\$\nonsense\$" in ax.get_title()

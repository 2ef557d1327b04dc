import subprocess
import sys

import pytest
from matplotlib.figure import Figure

import qcp
from qcp.plots.save import MARK, check_figure_path, save_bounds_figure, save_report_figure

STARTS = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}


@pytest.fixture(scope="module")
def report():
    return qcp.run(qcp.design(qcp.Problem("id", "s", 1)), shots=20, seed=1)


@pytest.mark.parametrize("extension", STARTS)
def test_only_our_own_figures_are_replaced(report, tmp_path, extension):
    path = tmp_path / "new" / f"figure.{extension}"
    save_report_figure(report, path)
    assert path.read_bytes().startswith(STARTS[extension])
    check_figure_path(path)

    Figure().savefig(path)
    theirs = path.read_bytes()
    with pytest.raises(qcp.InputError, match="not a figure"):
        check_figure_path(path)
    assert path.read_bytes() == theirs and list(path.parent.iterdir()) == [path]


def test_a_paper_that_includes_our_figure_is_not_ours(tmp_path):
    path = tmp_path / "paper.pdf"
    Figure().savefig(path)
    included = f"\n99 0 obj\n<< /Creator ({MARK}) >>\nendobj\n".encode()
    path.write_bytes(path.read_bytes().replace(b"\n", included, 1))
    with pytest.raises(qcp.InputError, match="not a figure"):
        check_figure_path(path)


@pytest.mark.parametrize("name", ["figure", "figure.jpg", "folder.png"])
def test_other_paths_are_refused(tmp_path, name):
    (tmp_path / "folder.png").mkdir()
    with pytest.raises(qcp.InputError):
        check_figure_path(tmp_path / name)


@pytest.mark.slow
def test_saving_needs_no_pyplot_and_changes_no_setting(tmp_path):
    code = """if True:
        import pathlib, sys, matplotlib
        before = dict(dict.items(matplotlib.rcParams))
        import qcp, qcp.plots.save
        qcp.plots.save.save_bounds_figure(qcp.Problem("id", "s", 2), pathlib.Path("a.svg"))
        print("matplotlib.pyplot" in sys.modules, dict(dict.items(matplotlib.rcParams)) == before)
    """
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"False", b"True"], done.stderr
    assert (tmp_path / "a.svg").stat().st_size > 10_000


@pytest.mark.parametrize(("max_wrong", "marked"), [(0.01, [0.01]), (0.9, [])])
def test_a_budget_is_marked_on_its_curve(max_wrong, marked, monkeypatch, tmp_path):
    saved = []
    monkeypatch.setattr("qcp.plots.save.save_figure", lambda figure, path: saved.append(figure))
    save_bounds_figure(qcp.Problem("id", "rz(2*pi/3)", 1), tmp_path / "a.png", max_wrong=max_wrong)
    lines = saved[0].axes[1].lines
    assert [line.get_xdata()[0] for line in lines if line.get_gid() == "chosen"] == marked
    (curve,) = (line.get_ydata() for line in lines if line.get_gid() == "optimum")
    assert curve[[0, -1]] == pytest.approx([0.5, (1 + 0.75**0.5) / 2], abs=1e-6)

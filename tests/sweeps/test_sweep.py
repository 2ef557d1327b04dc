import csv
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit.library import RZGate
from qiskit.quantum_info import Kraus, Operator, random_quantum_channel, random_unitary

import qcp
from qcp import sweep
from qcp.cli.sweep import _print_table
from qcp.plots.grid import sweep_figure
from qcp.sweeps.grid import Grid, Recipes
from qcp.sweeps.study import AVERAGES, Study


def turns(output=None, after="rz({x}*pi)", **settings):
    settings = {"values": [0.4, 0.8], "steps": [2, 3], "workers": 0} | settings
    return sweep("id", after, output=output, **settings)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sweep.csv"


@pytest.fixture
def computed(monkeypatch):
    seen, evaluate = [], Study.evaluate

    def counting(study, point):
        seen.append(point[:2])
        return evaluate(study, point)

    monkeypatch.setattr(Study, "evaluate", counting)
    return seen


def test_exact_rows_match_the_reference_values():
    rows = turns(after="amplitude_damping({x})", values=[0.9], task="exact")
    found = [[row[name] for name in ("lower", "optimum", "upper")] for row in rows]
    expected = [[0.416770, 0.423916, 0.433785], [0.364641, 0.375297, 0.392808]]
    np.testing.assert_allclose(found, expected, atol=2e-6)
    assert turns(after="amplitude_damping({x})", values=[0.9], steps=3)[0]["optimum"] is None


@pytest.mark.parametrize("after", ["rz({x})", "rz({x}^2/{x})", lambda x: RZGate(x)])
def test_the_value_reaches_the_channel(after):
    rows = turns(after=after, values=np.array([2, -0.5, 2]), steps=3)
    assert [row["value"] for row in rows] == [-0.5, 2]
    assert [row["optimum"] for row in rows] == pytest.approx(1 - np.cos([0.25, 1]))


@pytest.mark.parametrize("after", ["s", Operator(RZGate(math.pi / 2))])
def test_steps_alone(after, path):
    rows = turns(path, after, values=None, steps=range(1, 4, 2))
    assert [row["optimum"] for row in rows] == pytest.approx([1 - math.sqrt(0.5)] * 2)
    assert turns(path, after, values=None, steps=[1, 3]) == rows


def test_priors():
    (row,) = turns(values=[0.8], steps=4, prior=[0.4, 0.05, 0.05, 0.4, 0.1])
    assert row["optimum"] == pytest.approx(0.76121, abs=1e-7)
    for prior in ("minimax", "geometric(0.3)"):
        expected = qcp.bounds(qcp.Problem("id", "rz(0.8*pi)", 3, prior)).optimum
        assert turns(prior=prior)[-1]["optimum"] == expected


def test_a_simulated_row_depends_on_its_own_point_only():
    rows = turns(task="run", shots=50, seed=5)
    assert turns(task="run", shots=50, seed=5, values=[0.8], steps=3) == rows[-1:]
    assert len({row["seed"] for row in rows}) == 4
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 3))
    assert qcp.run(tester, shots=50, seed=rows[-1]["seed"]).observed.success == rows[-1]["success"]


def test_a_file_cut_anywhere_resumes_to_the_same_bytes(path, computed):
    rows = turns(path)
    whole = path.read_bytes()
    ends = [index for index, byte in enumerate(whole) if byte == ord("\n")]
    for cut in [0, *range(ends[0], len(whole), 37), ends[2] - 1, ends[2], ends[2] + 1]:
        path.write_bytes(whole[:cut])
        computed.clear()
        assert turns(path) == rows
        assert path.read_bytes() == whole
        assert len(computed) == sum(end > cut for end in ends[1:])
    assert list(path.parent.iterdir()) == [path]


def test_rows_are_on_disk_when_the_sweep_is_interrupted(path, monkeypatch):
    expected, evaluate = turns(task="run", shots=20), Study.evaluate

    def interrupted(study, point):
        if point.steps == 3:
            raise KeyboardInterrupt
        return evaluate(study, point)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Study, "evaluate", interrupted)
        turns(path, task="run", shots=20)
    assert len(path.read_text().splitlines()) == 3
    assert turns(path, task="run", shots=20) == expected


def test_a_grid_can_grow_and_shrink_without_losing_rows(path, computed):
    turns(path)
    assert len(turns(path, values=[0.6, 0.8], steps=3)) == 2
    assert computed[4:] == [(0.6, 3)]
    assert len(path.read_text().splitlines()) == 6


def test_a_failed_point_is_kept_until_it_is_retried(path):
    def fragile(x):
        return RZGate(1 / (x - 0.4))

    with pytest.warns(qcp.QcpWarning, match="2 of 4 points failed.*retry"):
        rows = turns(path, fragile)
    assert rows[0]["error"].startswith("ZeroDivisionError") and rows[-1]["optimum"] > 0

    def mended(x):
        return RZGate(1) if x == 0.4 else fragile(x)

    with pytest.warns(qcp.QcpWarning):
        assert turns(path, mended) == rows
    assert not any(row["error"] for row in turns(path, mended, retry=True))
    assert "Error" not in path.read_text()


def test_a_problem_too_large_to_solve_does_not_stop_the_rest():
    with pytest.warns(qcp.QcpWarning, match="1 of 2 points failed"):
        rows = turns(after="amplitude_damping({x})", values=[0.9], steps=[2, 40], task="exact")
    assert rows[0]["optimum"] == pytest.approx(0.423916, abs=1e-6) and rows[1]["error"]


@pytest.mark.parametrize(
    "change",
    [
        {"after": "rx({x}*pi)"},
        {"task": "exact"},
        {"task": "run"},
        {"prior": "minimax"},
        {"criterion": "min-error"},
    ],
)
def test_another_sweep_is_refused(path, change):
    turns(path)
    content = path.read_bytes()
    with pytest.raises(qcp.InputError, match="different sweep"):
        turns(path, **change)
    assert path.read_bytes() == content


@pytest.mark.parametrize("values", [[0.4], [0.5]])
def test_another_function_is_refused(path, values):
    turns(path, lambda x: RZGate(x))
    with pytest.raises(qcp.InputError, match="other channels"):
        turns(path, lambda x: RZGate(1.001 * x), values=values)


@pytest.mark.parametrize("seed", range(5))
def test_a_fingerprint_ignores_the_choice_of_kraus_operators(seed):
    kraus = np.array(Kraus(random_quantum_channel(2, rank=3, seed=seed)).data)
    mixed = np.tensordot(random_unitary(3, seed=seed).data, kraus, 1)
    first, second, third = (
        Grid(Recipes("id", list(operators)), None, 1).case(None).fingerprint
        for operators in (kraus, mixed, kraus.conj())
    )
    assert first == second != third


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda _: b"value,steps\n1,2\n", "is not a sweep"),
        (lambda _: b"\x89PNG\xff\x00", "is not a sweep"),
        (lambda ours: ours.replace(b"sweep-4", b"sweep-5"), "update qcp"),
        (lambda ours: ours.replace(b"0.4,3,", b"0.4,three,"), "line 3 is damaged"),
        (lambda ours: ours.replace(b"0.4,3,", b"0.4,"), "line 3 is damaged"),
    ],
)
def test_a_file_that_cannot_be_resumed_is_left_alone(path, spoil, message):
    turns(path)
    path.write_bytes(content := spoil(path.read_bytes()))
    with pytest.raises(qcp.InputError, match=message):
        turns(path)
    assert path.read_bytes() == content


def test_a_file_saved_by_a_spreadsheet_resumes(path, computed):
    rows = turns(path)
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    assert turns(path) == rows and len(computed) == 4


def test_two_sweeps_cannot_write_one_file(path, monkeypatch):
    monkeypatch.setattr(Study, "evaluate", lambda *_: turns(path))
    with pytest.raises(qcp.InputError, match="in use by another"):
        turns(path)


@pytest.mark.parametrize("label", ['=SUM(1,"2")', "+1", "-1", "@a", "'b", "\t=1\n2"])
def test_text_cells_are_no_formulas(path, label):
    def labelled(x):
        return qcp.Channel(Operator(RZGate(x)).data[None], label)

    rows = turns(path, labelled, values=[-1], steps=1)
    (cells,) = csv.DictReader(path.read_text().splitlines())
    assert cells["after"] == "'" + " ".join(label.split()) and cells["value"] == "-1.0"
    assert turns(path, labelled, values=[-1], steps=1) == rows


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"after": "rzz9({x})"}, "after"),
        ({"after": "x"}, "nothing depends"),
        ({"values": None}, "give the values"),
        ({"values": []}, "values"),
        ({"values": [math.nan]}, "finite"),
        ({"steps": [0]}, "steps"),
        ({"steps": range(1, 10**12)}, "100,000"),
        ({"task": "best"}, "task"),
        ({"shots": 10}, "only the task 'run'"),
        ({"task": "run", "kind": "best"}, "tester"),
        ({"task": "run", "backend": "a_real_device"}, "a sweep simulates"),
        ({"prior": [1, 1, 1]}, "one number of uses"),
        ({"workers": -1}, "workers"),
        ({"workers": None, "executor": "threads"}, "Executor"),
        ({"scheduler": "somewhere"}, "only one of"),
    ],
)
def test_bad_settings_are_refused_before_a_file_is_made(path, change, message):
    with pytest.raises(qcp.InputError, match=message):
        turns(path, **change)
    assert not list(path.parent.iterdir())


def test_a_budget_and_tight_bounds_get_columns_and_a_file_of_their_own(tmp_path):
    settings = {"steps": 15, "workers": 0, "output": tmp_path / "budget.csv"}
    (row,) = qcp.sweep("id", "rz(0.8*pi)", max_wrong=0.01, tight=True, **settings)
    assert (row["criterion"], row["max_wrong"], row["bounds"]) == ("max-wrong", 0.01, "tight")
    assert row["optimum"] == pytest.approx(0.81630, abs=1e-5)
    assert qcp.sweep("id", "rz(0.8*pi)", max_wrong=0.01, tight=True, **settings) == [row]
    with pytest.raises(qcp.InputError, match="a different sweep"):
        qcp.sweep("id", "rz(0.8*pi)", max_wrong=0.02, tight=True, **settings)


def test_the_value_reaches_the_budget_the_prior_and_the_window(path):
    recipes = {"max_wrong": "{x}/100", "prior": "geometric({x}/10)", "within": lambda x: x // 2}
    rows = turns(path, "rz(0.5)", values=[0, 3], steps=6, **recipes)
    for x, row in zip((0, 3), rows, strict=True):
        problem = qcp.Problem("id", "rz(0.5)", 6, f"geometric({x / 10})")
        found = qcp.bounds(problem, max_wrong=x / 100, within=x // 2)
        assert (row["max_wrong"], row["within"], row["upper"]) == (x / 100, x // 2, found.upper)
    assert turns(path, "rz(0.5)", values=[0, 3], steps=6, **recipes) == rows
    with pytest.raises(qcp.InputError, match="other channels or settings"):
        turns(path, "rz(0.5)", values=[3], steps=6, **recipes | {"within": lambda x: x})


def test_a_value_that_makes_no_window_fails_only_its_own_point(path):
    with pytest.warns(qcp.QcpWarning, match="1 of 2 points failed.*within: expected a whole"):
        rows = turns(path, "s", values=[0.005, 0.07], steps=2, within="100*{x}")
    assert [row["within"] for row in rows] == [None, 7]


def test_titles_show_no_placeholder():
    rows = turns(after="rz({x})", values=[0.1, 0.2], steps=2, max_wrong="{x}", prior="1,{x},1")
    figure = sweep_figure(rows, "id", "rz({x})")
    assert figure.get_suptitle() == "id → rz(x)"
    assert figure.axes[0].get_title() == "wrong ≤ x, prior: custom"


@pytest.mark.parametrize(
    ("name", "settings"), [("bounds", {}), ("run", {"task": "run", "shots": 20})]
)
def test_a_file_of_the_first_format_resumes(name, settings, path, computed):
    shutil.copy(Path(__file__).parent / f"version_1/{name}.csv", path)
    old = list(csv.DictReader(path.read_text().splitlines()))
    rows = turns(path, **settings)
    assert computed == [(0.4, 3), (0.8, 3)]
    assert [row["upper_method"] for row in rows] == [None, "optimum for two unitaries"] * 2
    new = list(csv.DictReader(path.read_text().splitlines()))[::2]
    added = {"lower_method": "", "upper_method": "", "format": "qcp-sweep-4"}
    if name == "run":
        added |= dict.fromkeys(AVERAGES, "") | {"averaged_over": "prior", "play": "channel"}
    assert new == [row | added for row in old]


def test_tight_bounds_of_the_first_format_are_kept_until_they_are_retried(path):
    shutil.copy(Path(__file__).parent / "version_1/tight.csv", path)
    after = "rz({x}*pi) then bit_flip(1e-3)"
    settings = {"values": [0.4], "steps": 2, "max_wrong": 0.01, "tight": True}
    with pytest.warns(qcp.QcpWarning, match="looser tight bounds.*--retry"):
        assert turns(path, after, **settings)[0]["lower"] == pytest.approx(0.245947, abs=1e-6)
    assert turns(path, after, retry=True, **settings)[0]["lower"] > 0.3


def test_old_averages_are_labelled_and_kept_from_the_bounds_until_they_are_retried(path, capsys):
    shutil.copy(Path(__file__).parent / "version_2/run.csv", path)
    old = list(csv.DictReader(path.read_text().splitlines()))
    settings = {"values": [5, 9], "steps": [20, 100], "within": "{x}", "task": "run", "shots": 20}
    for _ in range(2):
        with pytest.warns(qcp.QcpWarning, match="2 of 4 points .* only some change .*--retry"):
            rows = turns(path, "rz(0.1)", **settings)
    assert [row["averaged_over"] for row in rows] == ["prior", "listed"] * 2
    for before, after in zip(old, csv.DictReader(path.read_text().splitlines()), strict=True):
        assert (before | {"format": "qcp-sweep-4"}).items() <= after.items()
    ax = sweep_figure(rows, "id", "rz(0.1)").axes[0]
    drawn = np.concatenate([line.get_ydata() for line in ax.lines])
    assert "left out: 2 old averages" in ax.get_title() and rows[1]["predicted"] not in drawn
    _print_table(rows, shortened=False)
    assert f"{rows[1]['upper']:.6f}" not in capsys.readouterr().out

    renewed = turns(path, "rz(0.1)", retry=True, **settings)
    assert renewed[::2] == rows[::2]
    assert [row["predicted"] for row in renewed[1::2]] == pytest.approx([0.05, 0.1469], abs=1e-4)
    assert all(row["predicted"] <= row["upper"] for row in renewed)


def test_bounds_of_the_third_format_open_whole(path, computed):
    shutil.copy(Path(__file__).parent / "version_3/bounds.csv", path)
    old = list(csv.DictReader(path.read_text().splitlines()))
    assert len(turns(path, steps=2)) == 2 and not computed
    for before, after in zip(old, csv.DictReader(path.read_text().splitlines()), strict=True):
        assert (before | {"format": after["format"]}).items() <= after.items()


def test_bounds_of_the_second_format_resume(path, computed):
    shutil.copy(Path(__file__).parent / "version_2/bounds.csv", path)
    assert turns(path)[0]["optimum"] == pytest.approx(0.2303, abs=1e-4)
    assert computed == [(0.4, 3), (0.8, 3)]


def test_an_edited_chip_file_is_another_sweep(path, tmp_path):
    chip = Path(shutil.copy(Path(__file__).parents[2] / "examples/chip.toml", tmp_path / "My.toml"))
    settings = {"values": [0.8], "steps": 2, "task": "run", "shots": 20, "backend": chip}
    assert turns(path, **settings)[0]["backend"] == "lab_five"
    chip.write_text(chip.read_text().replace("62,", "63,"))
    with pytest.raises(qcp.InputError, match="different sweep"):
        turns(path, **settings)


def test_rows_of_the_third_format_played_their_channels(path):
    shutil.copy(Path(__file__).parent / "version_3/run.csv", path)
    (old,) = csv.DictReader(path.read_text().splitlines())
    noise = " then phase_damping(0.01)"
    settings = {"task": "run", "kind": "online", "criterion": "min-error", "backend": "fake_manila"}
    with pytest.warns(qcp.QcpWarning, match="some points played the bare gates"):
        rows = qcp.sweep(
            "sx" + noise,
            "rx({x})" + noise,
            values=[2.5, 3],
            steps=2,
            shots=20,
            output=path,
            workers=0,
            **settings,
        )
    assert [row["play"] for row in rows] == ["channel", "gate"]
    kept = next(csv.DictReader(path.read_text().splitlines()))
    assert (old | {"format": "qcp-sweep-4"}).items() <= kept.items()

import io

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from qiskit.quantum_info import random_unitary
from scipy.optimize import nnls

import qcp
from qcp import plots
from qcp.plots.grid import draw_sweep
from qcp.plots.limits import _spread

TURN = qcp.Problem("id", "rz(0.8*pi)", 4)
DAMPING = qcp.Problem("id", "amplitude_damping(0.9)", 3)
T = np.cos(0.4 * np.pi)


def fresh():
    return Figure().subplots()


def line(ax, name, index=0):
    return [line for line in ax.lines if line.get_gid() == name][index].get_xydata()


@pytest.fixture(scope="module")
def report():
    return qcp.run(qcp.design(TURN), shots=300, seed=1, actual_after="rz(0.6*pi)")


@settings(max_examples=10)
@given(st.integers(2, 4), st.floats(0, 1), st.integers(0, 1000))
def test_the_polygon_marks_its_point_nearest_to_the_origin(dimension, power, seed):
    after = random_unitary(dimension, seed=seed).power(power).data
    ax = plots.polygon(qcp.Problem(np.eye(dimension), after, 1), ax=fresh())
    corners = line(ax, "eigenvalues")
    np.testing.assert_allclose(np.poly(corners @ [1, 1j]), np.poly(after), atol=1e-9)
    weights, _ = nnls(np.vstack([corners.T, np.full(dimension, 1e4)]), [0, 0, 1e4])
    np.testing.assert_allclose(line(ax, "overlap")[1], weights @ corners, atol=1e-6)


def test_a_tiny_angle_keeps_its_digits():
    problem = qcp.Problem("id", "rz(2e-6)", 10_000)
    assert "1 − 5e-13" in plots.polygon(problem, ax=fresh()).get_legend().texts[1].get_text()
    ax = plots.bounds(problem, ax=fresh())
    assert ax.get_ylim()[1] < 1e-12 and ax.get_xscale() == "log"
    assert line(ax, "optimum")[-1] == pytest.approx([10_000, 5e-13], rel=1e-3, abs=0)


@pytest.mark.parametrize("draw", [plots.tradeoff, plots.bounds])
def test_a_hopeless_pair_is_drawn_on_the_whole_scale(draw):
    ax = draw(qcp.Problem("depolarizing(0.1)", "depolarizing(0.3)", 2), ax=fresh())
    assert ax.get_ylim() == pytest.approx((0, 1), abs=0.06)


def test_the_curve_of_two_unitaries_is_a_hyperbola():
    before, after = line(plots.tradeoff(TURN, ax=fresh()), "curve").T
    np.testing.assert_allclose((1 - before) * (1 - after), T**2)
    assert before[[0, -1]] == pytest.approx([0, 1 - T**2], abs=1e-4)


def test_bounds_show_the_optimum_as_far_as_it_was_asked_for():
    ax = plots.bounds(DAMPING, [2, 3], exact_up_to=2, ax=fresh())
    found = [line(ax, name)[:, 1] for name in ("lower", "optimum", "upper")]
    expected = [[0.416770, 0.364641], [0.423916, np.nan], [0.433785, 0.392808]]
    np.testing.assert_allclose(found, expected, atol=2e-6)


@pytest.mark.parametrize("prior", ["geometric(0.3)", "minimax"])
def test_a_prior_carries_over_to_fewer_steps(prior):
    ax = plots.bounds(qcp.Problem("id", "s", 5, prior), ax=fresh())
    expected = [qcp.bounds(qcp.Problem("id", "s", n, prior)).optimum for n in range(1, 6)]
    np.testing.assert_allclose(line(ax, "optimum")[:, 1], expected)


def test_pairs_on_one_axes_differ_without_colour_and_all_stay_in_view():
    ax = plots.bounds(TURN, ax=plots.bounds(qcp.Problem("id", "t", 4), ax=fresh()))
    assert len({line.get_linestyle() for line in ax.lines if line.get_gid() == "optimum"}) == 2
    assert ax.get_ylim()[0] <= 0 and ax.get_ylim()[1] > 1 - T


@pytest.mark.parametrize("draw", [plots.tradeoff, plots.bounds])
@pytest.mark.parametrize("problem", [TURN, DAMPING])
def test_computed_curves_and_their_legends_have_no_markers(draw, problem):
    ax = draw(problem, ax=fresh())
    lines = [*ax.lines, *ax.get_legend().get_lines()]
    assert {line.get_marker().lower() for line in lines} == {"none"}


@pytest.mark.parametrize(
    ("problem", "exact_up_to", "entries"),
    [
        (TURN, 0, {"optimum"}),
        (DAMPING, 0, {"lower to upper bound"}),
        (DAMPING, 2, {"optimum", "lower to upper bound"}),
    ],
)
def test_the_legend_lists_what_can_be_seen(problem, exact_up_to, entries):
    ax = plots.bounds(problem, exact_up_to=exact_up_to, label="pair", ax=fresh())
    assert {text.get_text() for text in ax.get_legend().texts} == entries
    assert ax.get_legend().get_title().get_text() == "pair"


@pytest.mark.parametrize("steps", [[2], [2, 3]])
def test_the_band_is_shaded_between_the_bounds_only(steps):
    ax = plots.bounds(DAMPING, steps, ax=fresh())
    ax.set(xlim=(1, 4), ylim=(0.405, 0.445))
    ax.grid(False)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    places = ax.transData.transform([(2.02, success) for success in (0.410, 0.425, 0.440)])
    assert [pixels[int(y), int(x), 0] < 255 for x, y in places] == [False, True, False]


def test_a_budget_of_wrong_answers_and_tight_bounds_are_passed_on(monkeypatch):
    asked = []

    def record(problem, *args, tight, max_wrong, **solving):
        asked.append((problem.steps, tight, max_wrong))
        return qcp.Bounds(0.1, 0.2, None)

    monkeypatch.setattr("qcp.plots.limits.bounds_of", record)
    problem = qcp.Problem("id", "amplitude_damping(0.9)", 32)
    plots.bounds(problem, tight=True, max_wrong=0.01, ax=fresh())
    assert asked == [(steps, True, 0.01) for steps in (1, 2, 4, 8, 16, 32)]


@given(st.integers(1, 40) | st.integers(1, 10**6), st.sampled_from([6, 20]))
def test_the_spread_of_steps_keeps_both_ends_and_its_size(largest, most):
    lengths = _spread(largest, most)
    assert (lengths[0], lengths[-1], len(set(lengths))) == (1, largest, min(largest, most))


def test_common_and_rare_probabilities_differ_even_in_grey():
    image = plots.confusion([[0.7, 0, 0.3], [1e-6, 0.7, 0.3]], ax=fresh()).images[0]
    greys = image.to_rgba(image.get_array())[..., :3] @ [0.299, 0.587, 0.114]
    assert greys[0, 2] - greys[0, 0] > 0.2
    assert greys[0, 1] - greys[1, 0] > 0.05


def test_success_and_confusion_show_the_counts(report):
    ax, shares = plots.success(report, ax=fresh()), report.counts / 300
    points, _, (bars,) = ax.containers[0]
    np.testing.assert_allclose(points.get_ydata().astype(float), shares.diagonal())
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 1], report.intervals)
    wrong = 1 - shares.diagonal() - shares[:, -1]
    np.testing.assert_allclose(line(ax, "wrong")[:, 1], wrong, atol=1e-12)
    image = plots.confusion(report, ax=fresh()).images[0].get_array()
    np.testing.assert_allclose(image.filled(0), shares)


def dots(ax):
    (found,) = (each for each in ax.collections if each.get_gid() == "answers")
    return np.asarray(found.get_offsets()), found.get_sizes()


def test_a_long_sequence_shows_every_answer_on_true_axes():
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 101))
    places, areas = dots(plots.confusion(tester, ax=fresh()))
    right = places[:, 0] == places[:, 1]
    assert (places[~right, 1] > 101).all() and right.sum() == (~right).sum()
    np.testing.assert_allclose(areas[right] / areas[~right], (1 - T) / T)

    report = qcp.run(tester, shots=30, seed=1, change_points=[0, 50], actual_after="rz(1)")
    places, _ = dots(plots.confusion(report, ax=fresh()))
    given = {(k, answer) for k, answer in places.tolist() if answer <= 101}
    assert given == {((0, 50)[row], answer) for row, answer in np.argwhere(report.counts[:, :-1])}
    assert plots.success(report, ax=fresh()).containers[0][0].get_xdata().tolist() == [0, 50]


def test_a_rare_answer_gets_a_pale_dot_that_the_legend_does_not_overstate():
    tester = qcp.design(qcp.Problem("id", "rz(0.5*pi)", 40), criterion="min-error")
    ax, rows = plots.confusion(tester, ax=fresh()), tester.confusion()
    (found,) = (each for each in ax.collections if each.get_gid() == "answers")
    is_pale = found.get_facecolors()[:, 3] < 1
    assert is_pale.any() and np.array_equal(is_pale, rows[*dots(ax)[0].T.astype(int)] < 1e-3)
    assert ax.get_legend().texts[0].get_text() == "≤ 0.01"


@pytest.mark.slow
def test_the_window_is_a_band_and_each_prediction_has_its_own_dashes():
    tester = qcp.design(qcp.Problem("id", "rz(0.3)", 40), "online", criterion="min-error", within=5)
    report = qcp.run(
        tester, "fake_manila", 20, 1, change_points=[0, 12, 13], actual_after="rz(0.2)"
    )
    band = plots.confusion(report, ax=fresh()).collections[0].get_paths()[0]
    assert band.contains_points([(20, 15.1), (20, 24.9), (20, 25.1)]).tolist() == [1, 1, 0]
    strokes = plots.success(report, ax=fresh()).collections
    dashes = [repr(each.get_linestyle()) for each in strokes if "predicted" in each.get_label()]
    assert len(set(dashes)) == len(dashes) == 4


def test_labels_are_not_formulas():
    label = r"_a $\nonsense{$ b"
    ax = plots.tradeoff(TURN, label=label, ax=fresh())
    page = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(page, format="svg")
    assert f"{label}</text>" in page.getvalue()


def test_a_sweep_is_drawn_along_its_longer_axis():
    rows = qcp.sweep("id", "rz({x})", values=[1, 2, 3], steps=[1, 2], workers=0)
    expected = [[x, 1 - np.cos(x / 2)] for x in (1, 2, 3)]
    np.testing.assert_allclose(line(draw_sweep(rows, fresh()), "optimum"), expected)
    rows = qcp.sweep("id", "z", steps=[1, 2], task="run", shots=5, workers=0)
    assert line(draw_sweep(rows, fresh()), "success").tolist() == [[1, 1], [2, 1]]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plots.polygon(qcp.Problem("id", "bit_flip(0.1)", 1)), "two unitaries"),
        (lambda: plots.polygon("rz(1)"), "qcp.Problem"),
        (lambda: plots.tradeoff(TURN, ax=Figure()), "Matplotlib axes"),
        (lambda: plots.bounds(TURN, 5), "range"),
        (lambda: plots.bounds(qcp.Problem("id", "s", 1, [1, 2]), [2]), "prior ends"),
        (lambda: plots.success(TURN), "qcp.Report"),
        (lambda: plots.confusion(TURN), "a report, a tester"),
        (lambda: plots.confusion(np.eye(3)), "N \\+ 2 columns"),
    ],
)
def test_bad_input(draw, message):
    with pytest.raises(qcp.InputError, match=message):
        draw()

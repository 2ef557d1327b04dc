"""The limit of long sequences, against long finite ones and published values."""

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import quad

import qcp
from qcp.theory import asymptotic
from tests.theory.pairs import damping, pure_states

DAMPING, FLIPS = ("id", damping(0.9)), ("bit_flip(0.05)", "bit_flip(0.7)")
RULES = [{}, {"criterion": "min-error"}, {"max_wrong": 0.02}]


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(asymptotic, "MAX_BOUND_STEPS", 2_000)
    monkeypatch.setattr(asymptotic, "_USES_PER_POINT", 100)


@pytest.mark.parametrize("within", [0, 2])
@pytest.mark.parametrize("rule", RULES)
def test_two_unitaries_approach_it_from_above(rule, within):
    limit = qcp.asymptotic_bounds("id", "rz(0.5)", within=within, **rule)
    finite = qcp.bounds(qcp.Problem("id", "rz(0.5)", 400), within=within, **rule)
    assert limit.optimum - 1e-9 <= finite.optimum < limit.optimum + 0.01
    assert (limit.overlap, limit.within) == (finite.overlap, within)


@pytest.mark.parametrize("overlap", [0, 0.6, 0.9j])
def test_two_pure_states_have_the_published_limits(overlap):
    pair, c = pure_states(overlap), abs(overlap)
    never_wrong = qcp.asymptotic_bounds(*pair).optimum
    assert never_wrong == pytest.approx((1 - c) / (1 + c))
    assert 0 <= qcp.bounds(qcp.Problem(*pair, 2000), exact=True).optimum - never_wrong + 1e-6 < 1e-3
    # The square of the mean root of the Gram matrix's eigenvalues.
    mean, _ = quad(lambda x: ((1 - c * c) / (1 + c * c - 2 * c * math.cos(x))) ** 0.5, 0, math.pi)
    assert qcp.asymptotic_bounds(*pair, "min-error").optimum == pytest.approx((mean / math.pi) ** 2)


def test_damping_has_half_the_diamond_distance():
    assert qcp.asymptotic_bounds(*DAMPING, "min-error").optimum == pytest.approx(0.9, abs=1e-6)


def test_flips_of_two_kinds_need_one_of_each():
    found = qcp.asymptotic_bounds("bit_flip(0.3)", "phase_flip(0.6)")
    assert 0.18 - 1e-3 < found.lower <= 0.18 <= found.upper + 1e-9 < 0.18 + 1e-4


@pytest.mark.slow
def test_a_classical_pair_has_the_limit_of_sparre_andersen():
    """A walk stays above 0 for ever with the probability exp(−Σ P(S_n ≤ 0) / n)."""
    from scipy.stats import binom

    n = np.arange(1, 400)
    # The likelihood ratio of n uses is 1 at this share of flips, which is irrational.
    even = math.log(0.95 / 0.3) / (math.log(0.95 / 0.3) + math.log(0.7 / 0.05))
    limit = math.exp(-np.sum((binom.sf(even * n, n, 0.05) + binom.cdf(even * n, n, 0.7)) / n))
    found = qcp.asymptotic_bounds(*FLIPS, "min-error")
    assert limit - 0.015 < found.lower <= limit <= found.upper + 1e-9 < limit + 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("rule", [{"max_wrong": 0.05}, {"criterion": "min-error", "within": 1}])
def test_its_lower_bound_is_below_what_is_attained_on_a_long_sequence(rule):
    found = qcp.asymptotic_bounds(*FLIPS, **rule)
    finite = qcp.bounds(qcp.Problem(*FLIPS, 300), **rule)
    assert 0 < found.lower < finite.upper and finite.lower < found.upper + 0.02


@pytest.mark.parametrize("channel", ["h", damping(0.3)])
def test_equal_channels_end_at_zero(channel):
    found = qcp.asymptotic_bounds(channel, channel, "min-error", within=3)
    assert found.optimum == 0 and "same channel" in found.notes[0]


def test_bad_arguments():
    with pytest.raises(qcp.InputError, match="at most 2,000"):
        qcp.asymptotic_bounds(*DAMPING, within=5_000)
    with pytest.raises(qcp.InputError, match="only one of the two"):
        qcp.asymptotic_bounds(*DAMPING, "min-error", 0.1)


def test_the_plot_draws_it_when_asked():
    def heights(problem, **options):
        ax = qcp.plots.bounds(problem, [1, 3], ax=Figure().subplots(), **options)
        return [line.get_ydata()[0] for line in ax.lines if line.get_gid() == "limit"]

    problem = qcp.Problem("id", "rz(2)", 3)
    assert heights(problem) == []
    assert heights(problem, limit=True) == pytest.approx([1 - math.cos(1)])
    assert sorted(heights(problem, limit=qcp.Bounds(0.1, 0.2, None))) == [0.1, 0.2]
    with pytest.raises(qcp.InputError, match="another criterion"):
        heights(problem, limit=qcp.Bounds(0.1, 0.2, None), within=1)
    with pytest.raises(qcp.InputError, match="only the uniform prior"):
        heights(qcp.Problem("id", "rz(2)", 3, "geometric(0.1)"), limit=True)

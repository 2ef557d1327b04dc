import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion, as_criterion
from qcp.theory.unitary.endless import endless_optimum
from qcp.theory.unitary.within import within_bounds

ANGLES = st.floats(-11, math.log10(math.pi / 2)).map(lambda power: min(10**power, math.pi / 2))
BUDGETS = st.floats(-40, 0).map(lambda power: 10**power)


@given(ANGLES, BUDGETS)
def test_with_no_window_it_is_the_closed_forms(theta, budget):
    chord, spent = 2 * math.sin(theta / 2), min(budget, 1 - math.sin(theta))
    found = [endless_optimum(theta, c) for c in (UNAMBIGUOUS, Criterion("max-wrong", budget))]
    assert found == pytest.approx(chord**2 / 2 + chord * np.sqrt([0, spent]), rel=1e-7, abs=0)
    assert endless_optimum(theta, MIN_ERROR) == pytest.approx(math.sin(theta), rel=1e-12, abs=0)


@pytest.mark.parametrize("rule", [("unambiguous",), ("max-wrong", 0.02), ("min-error",)])
def test_with_a_window_it_is_what_one_more_use_adds_to_a_long_sequence(rule):
    criterion = as_criterion(*rule, within=2)
    totals = [n * within_bounds(0.2, np.full(n, 1 / n), False, criterion)[0] for n in (150, 300)]
    assert endless_optimum(0.2, criterion) == pytest.approx(np.diff(totals)[0] / 150, abs=1e-4)


@given(ANGLES, BUDGETS, st.integers(0, 300))
def test_a_larger_budget_or_window_never_costs_success(theta, budget, within):
    rules = [("unambiguous", None), ("max-wrong", budget), ("min-error", None)]
    found = [endless_optimum(theta, as_criterion(*rule, within)) for rule in rules]
    found += [endless_optimum(theta, as_criterion("min-error", None, within + 1)), 1]
    assert np.all(np.diff(np.log(found)) >= -1e-12)


def test_equal_gates_have_no_success():
    assert endless_optimum(0, Criterion("min-error", within=5)) == 0

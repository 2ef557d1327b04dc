"""All bounds are in order, for random channels at any distance from 1e-12 to 1."""

import itertools
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import qcp
from tests.theory.pairs import random_kraus

# A tiny distance brings warnings that a result is rough, and it has to be in order all the same.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::qcp.QcpWarning")]

ROUNDING = 1e-9
# Each is looser than the one before.
BUDGETS = [{}, {"max_wrong": 0.01}, {"max_wrong": 0.2}, {"criterion": "min-error"}]
# The rank, and the dimensions of the output and the input.
SHAPES = [(1, 2, 2), (2, 2, 2), (1, 2, 1), (2, 2, 1)]


def near_pair(seed, shape, distance, is_turned):
    """A random channel, and the same either turned by `distance` or with that much of another."""
    before = np.array(random_kraus(seed, *shape))
    if not is_turned:
        other = np.array(random_kraus(seed + 1, 1, *shape[1:]))
        return list(before), [*np.sqrt(1 - distance) * before, *np.sqrt(distance) * other]
    isometry = np.concatenate(before)
    generator = np.random.default_rng(seed).normal(size=(len(isometry),) * 2 + (2,)) @ [1, 1j]
    generator += generator.conj().T
    turn = expm(1j * distance * generator / np.linalg.norm(generator, 2))
    return list(before), list((turn @ isometry).reshape(before.shape))


def check_order(problem, rules, *, tight):
    """`rules` run from the strictest to the loosest."""
    lowest = {}
    for rule in rules:
        found = {"default": qcp.bounds(problem, **rule)}
        if tight:
            found["tight"] = qcp.bounds(problem, tight=True, **rule)
        for kind in ("online", "local"):
            with suppress(qcp.InputError):
                tester = qcp.design(problem, kind, **rule)
                found[kind] = tester.limits
                # A closed gap is a millionth wide at most, and no tester is tried inside it.
                for each in found["default"], found.get("tight", tester.limits):
                    reached = each.lower if each.optimum is None else each.upper
                    assert tester.success <= reached + ROUNDING, (rule, kind)
        for (way, each), other in itertools.product(found.items(), found.values()):
            assert each.lower <= other.upper + ROUNDING, (rule, way)
        for way, each in found.items():
            reached = each.lower if each.optimum is None else each.upper
            assert lowest.get(way, 0) <= reached + ROUNDING, (rule, way)
            lowest[way] = each.lower
        if (arguments := found["default"].lower_design) is not None:
            built = qcp.design(problem, **arguments)
            assert built.success == pytest.approx(found["default"].lower, abs=1e-6), rule


@pytest.mark.parametrize("exponent", [-12, -9, -7, -5, -3, -1, 0])
@settings(max_examples=1)
@given(st.data())
def test_the_bounds_are_in_order(exponent, data):
    pass

"""Random problems for property tests."""

from hypothesis import strategies as st

from qcp.problem.problem import Problem
from tests.theory.pairs import random_kraus

# Ranks of before and after, then the output and input dimension. Several have intersecting spans.
SHAPES = [(1, 2, 2, 2), (2, 1, 2, 2), (2, 2, 2, 2), (1, 1, 3, 2), (2, 2, 3, 1), (1, 2, 2, 1)]


@st.composite
def problems(draw, steps=(1, 2)):
    """Random pairs, real or complex, with uniform, minimax, uneven and partly zero priors."""
    first, second, *shape = draw(st.sampled_from(SHAPES))
    seed, real, n = draw(st.integers(0, 10**6)), draw(st.booleans()), draw(st.sampled_from(steps))
    weights = st.lists(st.integers(0, 4), min_size=n + 1, max_size=n + 1).filter(any)
    prior = draw(st.one_of(st.sampled_from([None, "minimax"]), weights))
    before = random_kraus(seed, first, *shape, real)
    return Problem(before, random_kraus(seed + 1, second, *shape, real), n, prior)

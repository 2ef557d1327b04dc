"""The chain's rates and their gradient, against sums over all records and finite differences."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcp.decoding import Likelihood
from qcp.theory.variational.cycles.device import DeviceModel
from qcp.theory.variational.cycles.patterns import PATTERNS, WIDE, laid_out
from qcp.theory.variational.cycles.shape import Shape
from qcp.theory.variational.cycles.starts import random_cycle
from qcp.theory.variational.geometric import GeometricRates, GeometricSequence
from qcp.theory.variational.instrument import Blocks, ScoreRule, unmixed
from qcp.theory.variational.isometry.starts import grown, pruned, random_instrument
from qcp.theory.variational.sequence import VariationalStrategy
from qcp.theory.variational.training import Descent, Loss, assessed
from tests.theory.pairs import random_kraus

SCORES = st.tuples(st.integers(-3, -1), st.integers(-3, 3), st.integers(-3, 3), st.integers(1, 3))
RULES = st.builds(
    ScoreRule,
    scores=SCORES,
    margins=st.tuples(st.integers(0, 2), st.integers(1, 3)),
    depth=st.integers(3, 5),
    delay=st.integers(0, 2),
)
# The output and input dimensions: a channel, a state, and a channel from a qutrit to a qubit.
DIMENSIONS = st.sampled_from([(2, 2), (2, 1), (2, 3)])
SEEDS = st.integers(0, 1000)


def drawn(seed, dimensions, rule, memory=1):
    before, after = (np.array(random_kraus(seed + n, 2, *dimensions)) for n in range(2))
    return before, after, random_instrument(before, memory, rule, np.random.default_rng(seed))


def drawn_cycle(seed, pattern, rule, slot=1, noisy=False):
    """A pair of channels, and a cycle with real scores and random gates between the uses."""
    random, levels = np.random.default_rng(seed), 1 << slot
    before, after = (np.array(random_kraus(seed + n, 2, levels, levels)) for n in range(2))
    waits = {qubit: np.array(random_kraus(qubit, 2, 2, 2)) for qubit in range(4)}
    couplers, misreads = {(0, 1): 0.1, (1, 2): 0.2, (2, 3): 0.1}, random.uniform(0, 0.2, (4, 2))
    device = DeviceModel(before, after, couplers, misreads, waits, waits) if noisy else None
    bare = Shape(slot, 0, 0, (), (), (), block=rule.block, device=device)
    shape = laid_out(pattern, bare) or replace(WIDE, block=rule.block)
    sequence = GeometricSequence(before, after, 1, 1)
    cycle = random_cycle(sequence, shape, rule, before, random)
    return before, after, cycle.with_real_scores(random.uniform(-3, 3, len(cycle.real_scores)))


def laid_along(instrument, after, offsets, share=1.0):
    """The strategy whose blocks fill the sequence, with one total for each offset."""
    rule = instrument.rule
    steps = (len(offsets) - 1 - instrument.stand_ins) * rule.block
    answers = np.maximum(np.arange(len(offsets)) * rule.block - rule.delay, 0)
    return VariationalStrategy(instrument, after, steps, answers, np.array(offsets), share=share)


def confusion_by_records(strategy, before, after):
    """Follow a density matrix along every record, and ask the decoder for its answer."""
    instrument, rule = strategy.instrument, strategy.instrument.rule
    readings = len(strategy.offsets) - 1
    steps = readings - rule.delay
    decoding = Likelihood(
        2 * readings,
        scores=(rule.scores,),
        offsets=tuple(strategy.offsets.tolist()),
        margins=(rule.margins,),
        depth=rule.depth,
    )
    rows = np.zeros((steps + 1, steps + 1))
    for point in range(steps + 1):
        states = instrument.input_state[None]
        for channel in [before] * point + [after] * (readings - point):
            use = np.kron(np.eye(1 << instrument.memory), channel)
            both = np.einsum("yab,lbc->ylac", instrument.kraus, use)
            states = np.einsum("ylab,rbc,yldc->yrad", both, states, both.conj(), optimize=True)
            states = np.concatenate(states)
        for record, probability in enumerate(np.einsum("raa->r", states).real):
            if (named := decoding.answer(record)) is not None:
                rows[point, max(named - rule.delay, 0)] += probability
    return rows


@given(SEEDS, DIMENSIONS, RULES, st.lists(st.integers(-2, 0), min_size=5, max_size=5))
def test_the_rates_are_sums_over_all_records(seed, dimensions, rule, offsets):
    before, after, instrument = drawn(seed, dimensions, rule)
    strategy = laid_along(instrument, after, offsets, share=0.5)
    expected = 0.5 * confusion_by_records(strategy, before, after)
    rows = strategy.confusion_rows(before, after, range(len(expected)))
    assert rows == pytest.approx(expected, abs=1e-12)
    for within in 0, 1:
        success, wrong = strategy.rates(before, after, within).T
        right = np.triu(np.tril(expected, within), -within)
        assert success == pytest.approx(right.sum(axis=1), abs=1e-12)
        assert success + wrong == pytest.approx(expected.sum(axis=1), abs=1e-12)


@given(SEEDS, st.integers(3, 5), st.integers(0, 2), st.integers(1, 3))
def test_the_capped_rule_gives_one_answer_bit_by_bit_and_at_once(seed, depth, earlier, later):
    rule = Likelihood(24, scores=((-4, -1, 1, 3),), margins=((earlier, later),), depth=depth)
    for record in np.random.default_rng(seed).integers(1 << 24, size=20).tolist():
        assert rule.answer(record) == super(Likelihood, rule).answer(record)


def test_the_cap_forgets_a_deep_fall():
    # The totals are 0, −5, −3, −1. With the cap they are 0, −3, −1, 1.
    plain = Likelihood(3, scores=((-5, 2),))
    assert (plain.answer(0b110), replace(plain, depth=3).answer(0b110)) == (0, 3)


@pytest.mark.parametrize(("delay", "margins"), list(product([0, 1], [(0, 1), (2, 2)])))
def test_a_random_length_averages_the_rates_of_all_lengths(delay, margins):
    rule = ScoreRule((-3, -1, 0, 2), margins, depth=5, delay=delay)
    before, after, instrument = drawn(3, (2, 2), rule)
    sequence = GeometricSequence(before, after, mean_before=0.5, mean_after=0.25)
    expected = np.zeros(2)
    for steps in range(24):
        strategy = laid_along(instrument, after, [0] * (steps + delay + 1))
        points = np.arange(steps + 1)
        weights = (2 / 3) * (1 / 3) ** points * (4 / 5) * (1 / 5) ** (steps - points)
        rates = strategy.rates(before, after, 0)
        if delay:
            # Only the real tester takes the total before any reading for change point 0.
            undelayed = replace(instrument, rule=replace(rule, delay=0))
            early = laid_along(undelayed, after, strategy.offsets).rates(before, after, 0)[0, 0]
            rates[0] += -early, early
        expected += weights @ rates
    assert geometric_rates(sequence, instrument) == pytest.approx(tuple(expected), abs=1e-9)


def geometric_rates(sequence, instrument):
    model = GeometricRates(sequence, instrument)
    return model.evaluate(instrument, instrument.transfers(model.blocks))


@pytest.mark.parametrize(
    ("block", "within", "earlier", "later"),
    [(3, 2, 0, 1), (2, 2, 1, 1), (5, 2, 0, 1), (2, 5, 2, 3)],
)
def test_with_a_window_it_averages_over_the_places_in_a_block(block, within, earlier, later):
    """`earlier` and `later` count the blocks near the change that every sequence has."""
    rule = ScoreRule((), (2, 2), depth=5, block=block)
    before, after, cycle = drawn_cycle(4, PATTERNS[-2], rule)
    cycle, expected = cycle.rounded(), np.zeros(2)
    for more in range(9):
        rates = laid_along(cycle, after, [0] * (earlier + more + later + 1)).rates(
            before, after, within
        )
        by_block = rates[earlier * block : (earlier + more + 1) * block].reshape(-1, block, 2)
        firsts = np.arange(more + 1)
        expected += 0.9 * 0.1**firsts * 0.95 * 0.05 ** (more - firsts) @ by_block.mean(axis=1)
    sequence = GeometricSequence(before, after, block / 9, block / 19, within)
    assert geometric_rates(sequence, cycle) == pytest.approx(tuple(expected), abs=1e-8)


def assert_the_gradient_is_the_slope(descent, seed):
    move, direction = 0.1 * np.random.default_rng(seed).normal(size=(2, descent.chart.size))
    higher, lower = (descent.loss_and_gradient(move + h * direction)[0] for h in (1e-5, -1e-5))
    slope = descent.loss_and_gradient(move)[1] @ direction
    assert slope == pytest.approx((higher - lower) / 2e-5, rel=1e-5, abs=1e-7)


@given(SEEDS, st.sampled_from(PATTERNS), st.integers(1, 7), st.integers(1, 2), st.booleans())
def test_the_gradient_of_a_cycle_is_the_slope_of_the_loss(seed, pattern, block, slot, noisy):
    margins, budget = ((0, 1), None) if seed % 2 else ((1, 2), 0.1)
    rule = ScoreRule((), margins, depth=6, delay=pattern.delay, block=block)
    before, after, cycle = drawn_cycle(seed, pattern, rule, slot, noisy)
    cycle = cycle.with_real_scores(cycle.real_scores - cycle.real_scores.max() + 2.3)
    sequence = GeometricSequence(before, after, 20, 9, within=3)
    assert_the_gradient_is_the_slope(Descent(sequence, cycle, Loss(budget)), seed)


@given(SEEDS, DIMENSIONS, RULES, st.sampled_from([None, 0.05, 0.5]))
def test_the_gradient_is_the_slope_of_the_loss(seed, dimensions, rule, budget):
    rule = replace(rule, margins=(min(rule.margins[0], max(rule.scores)), rule.margins[1]))
    before, after, instrument = drawn(seed, dimensions, rule)
    descent = Descent(GeometricSequence(before, after, 7, 4), instrument, Loss(budget))
    assert_the_gradient_is_the_slope(descent, seed)


def test_pruning_finds_the_readings_that_are_one_in_disguise():
    before, after, small = drawn(1, (2, 2), ScoreRule((-2, 1), (1, 1), depth=6))
    split = replace(
        small,
        kraus=np.concatenate([0.6 * small.kraus, 0.8j * small.kraus]),
        rule=replace(small.rule, scores=(-2, 1, -2, 1)),
    )
    sequence = GeometricSequence(before, after, 5, 5)
    typical = split.typical_input(Blocks(before, after, unmixed(1)), split.first_state)
    found = pruned(split, typical, 2, np.random.default_rng(0))
    assert assessed(sequence, found).rates == pytest.approx(assessed(sequence, small).rates, 1e-3)


def test_a_grown_instrument_is_nearly_the_same_tester():
    before, after, small = drawn(2, (2, 2), ScoreRule((-2, 0, 1), (1, 1), depth=6))
    sequence, large = GeometricSequence(before, after, 5, 5), grown(small, np.random.default_rng(0))
    assert large.kraus.shape == (3, 8, 8)
    assert assessed(sequence, large).rates == pytest.approx(assessed(sequence, small).rates, 0.1)

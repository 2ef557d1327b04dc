"""The false-alarm probability, the intervals and the visible step, derived again and tried."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import qcp
from qcp.drift.scan import evidence
from qcp.drift.scan.segmentation import segment
from qcp.drift.scan.spans import RunningCounts, steps, stretches
from tests.drift.scan.records import drawn, repeating, unchecked


@pytest.fixture
def no_shuffles(monkeypatch):
    """Treat short records as long ones are treated, which is also quicker."""
    monkeypatch.setattr(evidence, "MAX_SHUFFLED", 0)


def every_span(bins):
    yield from zip(*steps(bins), strict=True)
    for length, stride, weight in stretches(bins):
        yield from (
            (start, start + length, weight) for start in range(0, bins - length + 1, stride)
        )


@pytest.mark.parametrize("bins", [2, 3, 25, 1000, 12_345])
def test_the_two_sides_of_all_spans_share_the_whole_probability(bins):
    assert 2 * sum(weight for *_, weight in every_span(bins)) == pytest.approx(1)


@pytest.mark.parametrize("width", [1, 2, 3, 8, 30])
def test_the_columns_share_no_more_than_the_whole_probability(width):
    found = qcp.scan(drawn(0, [[0.5] * width], 200), false_alarm=0.03)
    spent = sum(trace.level for trace in found._traces.values())
    assert (0.029 if width <= 8 else 0.02) < spent <= 0.03 * 0.99 + 1e-15


@given(st.integers(2, 3000), st.floats(0, 1), st.floats(0, 1))
def test_the_tail_bounds_fishers_p_value_closely(shots, span_share, ones_share):
    size, ones = (1 + int(share * (shots - 2)) for share in (span_share, ones_share))
    law = stats.hypergeom(shots, ones, size)
    inside = np.arange(law.support()[0], law.support()[1] + 1)
    exact = np.where(inside * shots >= size * ones, law.sf(inside - 1), law.cdf(inside))
    inside, exact = inside[exact > 1e-200], exact[exact > 1e-200]
    ratio = np.exp(evidence.log_tail(inside, size, ones, shots)) / exact
    assert (ratio > 1 - 1e-8).all() and (ratio[exact < 1e-4] < 1.1).all()


@pytest.mark.parametrize(
    ("probabilities", "lengths"), [([0.3, 0.7], [90, 60]), ([0.1, 0.9, 0.1], [70, 16, 64])]
)
def test_a_long_record_changes_exactly_where_the_union_bound_says(
    probabilities, lengths, no_shuffles
):
    bits = drawn(1, probabilities, lengths)
    starts, stops, weights = np.transpose(list(every_span(len(bits))))
    inside = [bits[int(a) : int(b)].sum() for a, b in zip(starts, stops, strict=True)]
    law = stats.hypergeom(len(bits), bits.sum(), stops - starts)
    bound = (np.minimum(law.cdf(inside), law.sf(np.subtract(inside, 1.0))) / weights).min()
    assert segment(bits, false_alarm=1.1 * bound) and not segment(bits, false_alarm=0.99 * bound)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("probabilities", "least"), [([0.5], 0.14), ([0.05], 0.1), ([0.5, 0.2], 0.1)]
)
def test_steady_records_alarm_nearly_as_often_as_allowed(probabilities, least):
    records = (unchecked(drawn(seed, [probabilities], 150)) for seed in range(300))
    assert least < np.mean([not qcp.scan(r, false_alarm=0.2).steady for r in records]) < 0.25


def test_the_tolerance_ends_at_the_gap_between_exact_binomial_bounds():
    ones, shots = np.array([300, 900]), np.array([1000, 2000])
    # Of two bins, the step is the test with the largest weight that sees each of them.
    level = 1 - 2 * 0.01 * max(weight for *_, weight in every_span(2)) / 2
    lower, upper = (
        stats.binomtest(k, n).proportion_ci(level) for k, n in [(900, 2000), (300, 1000)]
    )
    gap = lower.low - upper.high
    assert segment(ones, shots, tolerance=gap - 1e-6)
    assert not segment(ones, shots, tolerance=gap + 1e-6)


@pytest.mark.parametrize("low", [0.0, 0.4, 0.9])
def test_nothing_inside_the_tolerance_is_named(low):
    for seed in range(15):
        bits = drawn(seed, [low, low + 0.1] * 2, [4000, 50, 3000, 3000])
        assert qcp.scan(bits, tolerance=0.1).steady


def test_scatter_alarms_exactly_where_chernoffs_bound_says():
    bits = drawn(2, [0.4, 0.6] * 2, 64)[:250]
    probability, blocks = np.mean(bits), np.reshape(bits[:192], (3, 64)).sum(axis=1)
    scores = np.minimum(
        9, (np.arange(65) - 64 * probability) ** 2 / (64 * probability * (1 - probability))
    )
    law = stats.binom.pmf(np.arange(65), 64, probability)
    tail = min(
        (law @ np.exp(tilt * scores)) ** 3 * np.exp(-tilt * scores[blocks].sum())
        for tilt in np.geomspace(0.01, 0.4, 12)
    )
    bound = 4 * tail / stats.binom.pmf(bits.sum(), len(bits), probability)
    counts = RunningCounts.of(bits)
    assert evidence.scatter(counts, 1.01 * bound) and not evidence.scatter(counts, 0.99 * bound)


def test_the_interval_is_the_central_95_percent_of_the_likelihood():
    bits = drawn(4, [0.3, 0.7], [150, 120])
    likelihood = [
        np.prod([stats.bernoulli.pmf(side, side.mean()).prod() for side in np.split(bits, [at])])
        for at in range(1, len(bits))
    ]
    mass = np.cumsum(likelihood) / np.sum(likelihood)
    [cut] = segment(bits)
    assert cut.at == 1 + np.argmax(likelihood)
    assert cut.interval == tuple(1 + np.searchsorted(mass, [0.025, 0.975]))


def test_a_step_is_found_and_its_interval_holds_it(no_shuffles):
    scans = [qcp.scan(drawn(seed, [0.5, 0.55], [12_000, 8000])) for seed in range(300)]
    found = [scan.changes[0] for scan in scans if not scan.steady]
    held = [c.kind == "step" and c.interval[0] <= 12_000 <= c.interval[1] for c in found]
    assert len(found) >= 295 and 0.92 < np.mean(held) < 0.985


@pytest.mark.slow
@pytest.mark.parametrize(
    ("probability", "shots", "tolerance", "correlation"),
    [
        (0.5, 4000, 0, 0),
        (0.002, 4000, 0, 0),
        (0, 60, 0, 0),
        (0.9, 4000, 0.05, 0),
        (0.3, 4000, 0, 0.45),
    ],
)
def test_the_visible_step_is_seen_and_half_of_it_often_not(
    probability, shots, tolerance, correlation, no_shuffles
):
    def scanned(seed, step):
        probabilities = np.repeat(
            [probability, probability + np.copysign(step, 0.5 - probability)], shots // 2
        )
        return qcp.scan(unchecked(repeating(seed, probabilities, correlation)), tolerance=tolerance)

    step = scanned(0, 0).visible_step
    assert np.mean([scanned(seed, step).steady for seed in range(80)]) <= 0.075
    assert np.mean([scanned(seed, step / 2).steady for seed in range(20)]) >= 0.3


@pytest.mark.parametrize("probability", [0.5, 0.03])
def test_dependence_is_measured_and_allowed_for(probability, no_shuffles):
    records = [repeating(seed, np.full(4000, probability), 0.45) for seed in range(100)]
    scans = [qcp.scan(bits, false_alarm=0.05) for bits in records]
    assert np.mean([not scan.steady for scan in scans]) <= 0.05
    assert np.median([scan.correlation for scan in scans]) == pytest.approx(0.45, abs=0.03)
    assert 1 < np.median([scan.inflation for scan in scans]) / (1.45 / 0.55) < 1.25
    assert "depend on their neighbours" in str(scans[0])
    assert sum(bool(segment(bits)) for bits in records[:10]) >= 8


def test_the_discount_is_that_of_the_tilted_markov_chain():
    probability, correlation, tilts = 0.03, 0.45, np.linspace(-8, 8, 4001)
    chain = correlation * np.eye(2) + (1 - correlation) * np.array([1 - probability, probability])
    tilted = chain * np.exp(np.outer(tilts, [0, 1]))[:, None, :]
    cumulants = np.log(np.linalg.eigvals(tilted).real.max(axis=1))
    shares = np.array([0.005, 0.1, 0.5, 0.95])
    rates = (np.outer(shares, tilts) - cumulants).max(axis=1)
    independent = [stats.entropy([s, 1 - s], [probability, 1 - probability]) for s in shares]
    assert evidence.discount(shares, probability, 1.45 / 0.55) == pytest.approx(
        independent / rates, 1e-3
    )


@pytest.mark.parametrize(
    ("probabilities", "lengths"),
    [
        ([0, 1], [20, 20]),
        ([0, 1, 0], [5000, 8, 5000]),
        ([0.02, 0.9] * 40, [300, 15] * 40),
        ([0.4, 0.6] * 500, 100),
    ],
    ids=["step", "glitch", "glitches", "switching"],
)
def test_changes_do_not_pass_for_dependence(probabilities, lengths):
    found = qcp.scan(unchecked(drawn(5, probabilities, lengths)))
    assert not found.steady and found.inflation < 1.2

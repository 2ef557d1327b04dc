"""Cycles to start a training from: at random, from a trained one, or from an isometry."""

import math
from dataclasses import replace

import numpy as np

from qcp.common.arrays import Array, dagger, nearest_isometry
from qcp.gates.cz_circuit import CzCircuit, Pairs
from qcp.gates.descent import descend
from qcp.gates.goal import Goal, register_outcomes
from qcp.theory.variational.coordinates import trace_coordinates
from qcp.theory.variational.cycles.cycle import Cycle
from qcp.theory.variational.cycles.shape import Shape
from qcp.theory.variational.geometric import GeometricSequence
from qcp.theory.variational.instrument import Blocks, ScoreRule, unmixed
from qcp.theory.variational.isometry.instrument import Isometry
from qcp.theory.variational.isometry.starts import pruned
from qcp.theory.variational.training import assessed

# About six nats, at three to a nat.
DEPTH, SCORES_PER_NAT = 18, 3
# The root mean square of the first scores, as a share of the depth.
_SCORE_SPREAD = 1 / 6
# The cycles over which the first probabilities of the readings are averaged.
_SETTLING_CYCLES = 8
# Keeps the logarithm of a reading that cannot occur finite.
_LEAST_PROBABILITY = 1e-3
# In radians. Without this, two CZ gates that cancel would have no gradient.
_GROWTH_NOISE = 0.1
# Likewise for a weak measurement.
_WEAK_NOISE = 0.5
# An imitation weighs each input by its probability, and by this much more.
_LEAST_WEIGHT = 0.02


def random_cycle(
    sequence: GeometricSequence,
    shape: Shape,
    rule: ScoreRule,
    undone: Array,
    random: np.random.Generator,
) -> Cycle:
    """Random gates around the block, and between its uses those that best undo `undone`.

    If the probe is kept and there is no memory, the analysis starts as a weak measurement.
    """
    preparation = CzCircuit.random(len(shape.prepared), shape.preparing, random)
    analysis = CzCircuit.random(shape.width, shape.analysing, random)
    if shape.kept and not shape.memory:
        analysis = CzCircuit.bare(shape.width, shape.analysing)
        analysis.gates[: shape.slot] = dagger(preparation.gates)
        analysis = analysis.turned(_WEAK_NOISE * random.normal(size=(len(analysis.gates), 3)))
    between = CzCircuit.bare(shape.slot, [])
    if shape.block > 1:
        between = replace(between, gates=_undoing(undone))
    readings = (0,) * (1 << len(shape.read))
    cycle = Cycle(replace(rule, scores=readings), shape, preparation, analysis, between)
    return _scored_by_likelihood(sequence, cycle)


def imitating(
    sequence: GeometricSequence, teacher: Isometry, shape: Shape, random: np.random.Generator
) -> list[Cycle]:
    """Cycles whose gates come near an isometry with one qubit of memory and no delay.

    The teacher keeps its likeliest readings, and of the states that they leave, as many as the
    shape's kept qubits hold. There is one fit for each CZ, of which the nearest third is taken.
    """
    uses = Blocks(sequence.before, sequence.after, unmixed(1))
    typical = teacher.typical_input(uses, assessed(sequence, teacher).steady_state)
    readings = len(shape.read_levels)
    missing = max(readings - len(teacher.kraus), 0)
    rule = replace(teacher.rule, scores=teacher.rule.scores + (0,) * missing)
    kraus = np.pad(teacher.kraus, ((0, missing), (0, 0), (0, 0)))
    teacher = pruned(replace(teacher, rule=rule, kraus=kraus), typical, readings, random)
    left = np.sum(teacher.kraus @ typical @ dagger(teacher.kraus), axis=0)
    inputs = np.eye(len(left))[:, shape.kept_levels]
    preparation = CzCircuit.bare(len(shape.prepared), [])
    if shape.preparing:
        likeliest = np.linalg.eigh(left)[1][:, ::-1][:, : inputs.shape[1]]
        goal = Goal(inputs, likeliest, register_outcomes(len(shape.prepared)))
        preparation = _nearest(goal, shape.preparing, shape.gates, random)[0]

    weights, vectors = np.linalg.eigh(typical)
    weighted = vectors * np.sqrt(weights + _LEAST_WEIGHT)
    image = np.zeros((1 << shape.width, len(typical)), dtype=complex)
    image[shape.read_levels] = dagger(preparation.matrix @ inputs) @ teacher.kraus @ weighted
    goal = Goal(np.eye(*image.shape) @ weighted, image, list(shape.read_levels[:, None]))
    analyses = _nearest(goal, shape.analysing, shape.gates, random)[: math.ceil(shape.gates / 3)]

    # The margins fall between the sums of the teacher's scores.
    earlier, later = (SCORES_PER_NAT * margin - 1 for margin in teacher.rule.margins)
    rule = ScoreRule((), (max(earlier, 0), later), DEPTH)
    between, scores = CzCircuit.bare(shape.slot, []), SCORES_PER_NAT * np.array(teacher.rule.scores)
    cycles = (Cycle(rule, shape, preparation, analysis, between) for analysis in analyses)
    return [cycle.with_real_scores(scores.astype(float)) for cycle in cycles]


def with_block(cycle: Cycle, block: int) -> Cycle:
    """The same gates around a block of another length."""
    rule, shape = replace(cycle.rule, block=block), replace(cycle.shape, block=block)
    return replace(cycle, rule=rule, shape=shape)


def grown(cycle: Cycle, pair: tuple[int, int], position: int, random: np.random.Generator) -> Cycle:
    """Nearly the same cycle, with two more CZ gates on `pair` at `position` in the analysis."""
    analysis = cycle.analysis.with_cz(position, pair).with_cz(position, pair)
    analysis = analysis.turned(_GROWTH_NOISE * random.normal(size=(len(analysis.gates), 3)))
    return replace(cycle, shape=replace(cycle.shape, analysing=analysis.pairs), analysis=analysis)


def _nearest(goal: Goal, pairs: Pairs, fits: int, random: np.random.Generator) -> list[CzCircuit]:
    """Circuits that are fitted from random starts, the nearest to the goal first."""
    starts = (CzCircuit.random(goal.width, pairs, random) for _ in range(fits))
    ends = sorted((descend(goal, start)[0] for start in starts), key=lambda end: end.error)
    return [end.circuit for end in ends]


def _scored_by_likelihood(sequence: GeometricSequence, cycle: Cycle) -> Cycle:
    """Real scores in proportion to the log-likelihood ratios of the single readings."""
    by_reading = cycle.by_reading(
        Blocks(sequence.before, sequence.after, unmixed(cycle.rule.block))
    )
    states, seen = np.array([cycle.first_state] * 2), []
    for _ in range(_SETTLING_CYCLES):
        following = np.einsum("co,corn->crn", states, by_reading)
        seen.append(following @ trace_coordinates(len(cycle.first_state)))
        states = following.sum(axis=1)
    before, after = np.mean(seen, axis=0) + _LEAST_PROBABILITY
    ratios = np.log(before / after)
    spread = np.sqrt((before + after) @ ratios**2 / 2)
    return cycle.with_real_scores(ratios * _SCORE_SPREAD * cycle.rule.depth / (spread or 1))


def _undoing(kraus: Array) -> Array:
    """A gate for each of one or two qubits, near the inverse of the likeliest Kraus operator."""
    likeliest = np.linalg.svd(kraus.reshape(len(kraus), -1), full_matrices=False)[2][0]
    factors = [likeliest]
    if kraus.shape[1] > 2:
        by_qubit = likeliest.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
        high, _, low = np.linalg.svd(by_qubit)
        factors = [low[0], high[:, 0]]
    return np.array([dagger(nearest_isometry(factor.reshape(2, 2))) for factor in factors])

"""What the cuts of one column amount to.

A step is a change that lasts, a stretch is one that returns, and wander is gradual.
"""

from itertools import groupby, pairwise
from typing import Literal, NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.scan.segmentation import ScanCut, differ
from qcp.drift.scan.spans import RunningCounts

Kind = Literal["step", "stretch", "wander"]

# A piece lasts unless it is this much shorter than the piece that a typical shot is in.
BRIEF = 0.1
# A cut's sharpness is the χ² by which a step fits better than a slope. From here it is abrupt.
SHARP = 20.0
# The other cuts are wander if their median sharpness is below these: for one or two, and for more.
FEW_BLURRED, MANY_BLURRED = 0.0, 10.0


class ScanShape(NamedTuple):
    """A step has one edge, and the others two. Wander has its lowest and highest probability."""

    kind: Kind
    edges: tuple[ScanCut, ...]
    before: float
    after: float


def shapes(
    counts: RunningCounts, cuts: list[ScanCut], level: float, tolerance: float
) -> list[ScanShape]:
    """Brief stretches are taken out first, then wander, then long stretches. Steps are left."""
    if not cuts:
        return []
    brief, steps = _brief_stretches(counts, cuts, level, tolerance)
    # Step i lies between the pieces i and i + 1, and piece i runs from ends[i] to ends[i + 1].
    ends = [0, *(step.edges[0].at for step in steps), len(counts)]
    remaining, found = dict(enumerate(steps)), []
    if blurred := _gradual_steps(counts, brief, ends):
        gradual = [remaining.pop(index) for index in blurred]
        found.append(_wander(gradual, ends[blurred[0]], ends[blurred[-1] + 2]))
    lengths = np.diff(ends)
    for piece in range(1, len(steps)):
        # Of two pieces in a row that could each be the stretch, a far shorter one is.
        is_next_likelier = piece + 1 in remaining and lengths[piece] > 2 * lengths[piece + 1]
        if is_next_likelier or not {piece - 1, piece} <= remaining.keys():
            continue
        out, back = remaining[piece - 1], remaining[piece]
        before, after = (counts.between(ends[i], ends[i + 1]) for i in (piece - 1, piece + 1))
        height = min(abs(step.after - step.before) for step in (out, back))
        is_back = not differ(before, after, counts.inflation, level, tolerance)
        if is_back and abs(back.after - out.before) <= height / 2:
            found.append(ScanShape("stretch", out.edges + back.edges, out.before, out.after))
            del remaining[piece - 1], remaining[piece]
    return [*brief, *found, *remaining.values()]


def _gradual_steps(counts: RunningCounts, brief: list[ScanShape], ends: list[int]) -> list[int]:
    """The steps that a slope fits about as well, once the brief stretches are levelled."""
    bits = np.diff(counts.ones).astype(np.float32)
    for stretch in brief:
        bits[stretch.edges[0].at : stretch.edges[1].at] = stretch.before
    steps = range(len(ends) - 2)
    sharpness = [_sharpness(bits, *ends[i : i + 3]) / counts.inflation for i in steps]
    blurred = [step for step in steps if sharpness[step] < SHARP]
    limit = MANY_BLURRED if len(blurred) > 2 else FEW_BLURRED
    return blurred if blurred and np.median([sharpness[step] for step in blurred]) < limit else []


def _brief_stretches(
    counts: RunningCounts, cuts: list[ScanCut], level: float, tolerance: float
) -> tuple[list[ScanShape], list[ScanShape]]:
    """The brief pieces that leave both lasting ones around them, and the steps between those."""
    ends = np.array([0, *(cut.at for cut in cuts), len(counts)])
    # Indexed [piece, ones or shots].
    tallies = np.transpose(counts.between(ends[:-1], ends[1:]))
    lengths = tallies[:, 1]
    probabilities = (tallies[:, 0] / lengths).tolist()
    typical = np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf")
    lasting = sorted({0, *np.flatnonzero(lengths >= BRIEF * typical), len(cuts)})

    def apart(one: int, other: int) -> bool:
        return differ(tallies[one], tallies[other], counts.inflation, level, tolerance)

    stretches, steps = [], []
    for left, right in pairwise(lasting):
        before, after = probabilities[left], probabilities[right]
        # How far each piece lies above both neighbours, or below them.
        low, high = sorted((before, after))
        off = {
            i: probabilities[i] - min(max(probabilities[i], low), high)
            for i in range(left + 1, right)
        }
        furthest = max(off, key=lambda i: abs(off[i]), default=None)
        if furthest is None or abs(off[furthest]) < 2 * (high - low):
            # The probability does not come back, so nothing here is a stretch.
            steps += [
                ScanShape("step", (cuts[i],), probabilities[i], probabilities[i + 1])
                for i in range(left, right)
            ]
            continue
        if apart(left, right):
            first, last = cuts[left], cuts[right - 1]
            edge = ScanCut(last.at, (first.interval[0], last.interval[1]))
            steps.append(ScanShape("step", (edge,), before, after))
        clear = {i for i in off if i == furthest or (apart(i, left) and apart(i, right))}
        for run in _runs_to_one_side(off, clear):
            edges = cuts[run[0] - 1], cuts[run[-1]]
            during = counts.probability(edges[0].at, edges[1].at)
            stretches.append(ScanShape("stretch", edges, before, during))
    return stretches, steps


def _runs_to_one_side(off: dict[int, float], clear: set[int]) -> list[list[int]]:
    """The runs of `clear` pieces that all lie above their lasting neighbours, or all below."""
    sides = {piece: np.sign(off[piece]) if piece in clear else 0 for piece in off}
    return [list(run) for side, run in groupby(sides, sides.get) if side]


def _sharpness(bits: Array, start: int, at: int, stop: int) -> float:
    """The χ² that a step explains, less that of a short slope or of one over both its pieces.

    `bits` has one bit for each shot, and the step at shot `at` divides the shots from `start` to
    `stop`. If one piece is much shorter than the other, or the bit never varies, a slope cannot be
    told from a step. The result is then infinite, so that the step stands.
    """
    shorter, longer = sorted((at - start, stop - at))
    probability = float(bits[start:stop].mean())
    if shorter < BRIEF * longer or probability in (0, 1):
        return np.inf
    offsets = np.arange(start - at, stop - at) + 0.5
    explained = []
    # Each is regressed on: a step, a slope as long as the shorter piece, and one over both pieces.
    for form in (offsets > 0, offsets.clip(-shorter / 2, shorter / 2), offsets):
        centred = form - form.mean()
        explained.append((centred @ bits[start:stop]) ** 2 / (centred @ centred))
    step, *slopes = explained
    return (step - max(slopes)) / (probability * (1 - probability))


def _wander(steps: list[ScanShape], start: int, stop: int) -> ScanShape:
    """It began somewhere in the piece before its first step, and ended in that after its last."""
    first, last = steps[0].edges[0], steps[-1].edges[0]
    opening = ScanCut((start + first.at) // 2, (start, first.interval[1]))
    closing = ScanCut((last.at + stop + 1) // 2, (last.interval[0], stop))
    probabilities = [probability for step in steps for probability in (step.before, step.after)]
    return ScanShape("wander", (opening, closing), min(probabilities), max(probabilities))

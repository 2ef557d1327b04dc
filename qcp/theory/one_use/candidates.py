"""One-use tests that are worth repeating, each a probe and a measurement with several outcomes.

Here `prior` is the prior probability of after, and p and q are the successes on before and after.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcp.common.arrays import Array, dagger, qubits_for
from qcp.problem.problem import Problem
from qcp.theory.criteria import Criterion
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.one_use.measurement import best_measurements
from qcp.theory.one_use.probes import PROBE_LOSS, OneUseTest, attain, probe_outputs, purifications
from qcp.theory.one_use.region import Region
from qcp.theory.unitary.spectrum import best_probe, spectrum

# The priors for which the best test is a candidate. Of two equal tests the earlier one is kept.
_PRIORS = (0.5, 0.35, 0.65, 0.2, 0.8, 0.1, 0.9, 0.02, 0.98, 0.0, 1.0)
# At the priors 0 and 1 every probe is optimal, so theirs is the one that is optimal this close by.
_END_PRIOR = 1e-3
# Eigenvalues of a difference of states, and differences between posteriors, that are rounding.
_NEGLIGIBLE = 1e-12
# Two tests whose probabilities agree to this many digits are the same.
_SAME_DIGITS = 10


@dataclass(frozen=True, eq=False)
class Candidate:
    """A test, and the probabilities of its outcomes, as an array [before or after, outcome].

    The outcomes are in order of evidence, from the one that favours before most. Only a test that
    is never wrong has its own order.
    """

    test: OneUseTest
    probabilities: Array

    @property
    def cost(self) -> tuple[int, int]:
        """What its gates grow with: the dimension of the reference, then the number of outcomes."""
        return len(self.test.probe), len(self.test.rows)

    @property
    def bits(self) -> int:
        """The qubits of the device and the reference, all of which a projective test reads."""
        references, inputs = self.test.probe.shape
        return qubits_for(references) + max(1, qubits_for(max(inputs, self.test.frame.shape[1])))


@dataclass(frozen=True, eq=False)
class ChannelPair:
    """Both channels as in `KrausBasis`. Two unitaries have one best `probe` for every purpose."""

    operators: Array
    weights: Array
    probe: Array | None = None

    @classmethod
    def of(cls, problem: Problem, kraus: KrausBasis | None) -> "ChannelPair":
        """`kraus` is None for two unitaries."""
        if kraus is not None:
            return cls(kraus.operators, kraus.weights)
        operators = np.concatenate([problem.before.kraus, problem.after.kraus])
        return cls(operators, np.eye(2), best_probe(spectrum(*operators))[None])

    def outputs(self, density: Array | None, prior: float = 0.5) -> "Outputs":
        """For the smallest probe that does as well at `prior` as the input `density`, purified."""
        if self.probe is not None:
            return Outputs(self, self.probe)
        assert density is not None
        tried = [Outputs(self, probe) for probe in purifications(self.operators, density)]
        norms = np.array([np.abs(np.linalg.eigvalsh(o.difference(prior))).sum() for o in tried])
        return tried[int(np.argmax(norms >= norms.max() - 2 * PROBE_LOSS))]

    def purified(self, density: Array) -> "Outputs":
        """For the smallest probe that no test can tell from `density`, purified."""
        probe = next(purifications(self.operators, density)) if self.probe is None else self.probe
        return Outputs(self, probe)

    def never_wrong_tests(self, region: Region, pairs: Array) -> list[Candidate]:
        """For each pair of successes in the unambiguous `region`, a test that attains it."""
        if self.probe is None:
            densities = region.probes(pairs, self.operators.shape[2])
        else:
            densities = [self.probe.T @ self.probe.conj()] * len(pairs)
        points = zip(densities, pairs, strict=True)
        tests = [attain(self.operators, self.weights, *point) for point in points]
        return [Outputs(self, test.probe).measured_by(test.rows) for test in tests]


class Outputs:
    """What the two channels make of one probe, a matrix (reference, input), and its tests."""

    def __init__(self, pair: ChannelPair, probe: Array) -> None:
        self._probe = probe
        self._frame, self._ensemble = probe_outputs(pair.operators, pair.weights, probe)

    def difference(self, prior: float) -> Array:
        """Helstrom's matrix: the two output states, weighted by their priors and subtracted."""
        return (1 - prior) * self._states[0] - prior * self._states[1]

    def helstrom(self, prior: float) -> Candidate:
        """The two outcomes, before and after, that maximise (1 − prior) p + prior q."""
        values, vectors = np.linalg.eigh(self.difference(prior))
        # An eigenvalue of 0 goes to the likelier channel.
        before = values > (0.5 - prior) * _NEGLIGIBLE
        return self.measured_by([dagger(vectors[:, before]), dagger(vectors[:, ~before])])

    def helstrom_basis(self, prior: float) -> Candidate:
        """Helstrom's measurement with each eigenvector as an outcome of its own."""
        return self._by_posterior(dagger(np.linalg.eigh(self.difference(prior))[1]))

    def posterior_basis(self) -> Candidate:
        """The eigenbasis of S^(−1/2) ρ_before S^(−1/2), where S = ρ_before + ρ_after.

        If the two states commute, this measurement loses nothing.
        """
        values, vectors = np.linalg.eigh(self._states.sum(axis=0))
        root = vectors / np.sqrt(np.maximum(values, _NEGLIGIBLE)) @ dagger(vectors)
        return self._by_posterior(dagger(np.linalg.eigh(root @ self._states[0] @ root)[1]))

    def matching(self, probabilities: Array, penalties: Array) -> Candidate:
        """A measurement with the successes in `probabilities`, whose errors cost no more.

        `probabilities` is an array [true channel, answer], and `penalties` holds the cost of an
        error for each true channel.
        """
        weights = penalties / penalties.sum()
        budget = max(float(weights @ np.fliplr(probabilities).diagonal()), _NEGLIGIBLE)
        (rows,), _ = best_measurements(
            [self._ensemble],
            Criterion("max-wrong", budget),
            prior=weights,
            targets=probabilities.diagonal(),
        )
        return self._by_posterior(np.vstack(rows))

    @cached_property
    def _states(self) -> Array:
        """The density matrices of the outputs of before and of after."""
        vectors, weights = self._ensemble.vectors, self._ensemble.weights
        return vectors * weights.T[:, None] @ dagger(vectors)

    def _probabilities(self, rows: Array) -> Array:
        """Array [before or after, row]: the probability of the effect r†r of each row r."""
        return (np.abs(rows @ self._ensemble.vectors) ** 2 @ self._ensemble.weights).T

    def _by_posterior(self, rows: Array) -> Candidate:
        """Rows that favour before equally form one outcome, in order of evidence."""
        before, after = self._probabilities(rows)
        posterior = after / np.maximum(before + after, np.finfo(float).tiny)
        order = np.argsort(posterior)
        cuts = np.flatnonzero(np.diff(posterior[order]) > _NEGLIGIBLE) + 1
        return self.measured_by(np.split(rows[order], cuts))

    def measured_by(self, rows: list[Array]) -> Candidate:
        """The test of this probe in which outcome i has the effect R†R, for R = `rows[i]`."""
        probabilities = np.column_stack([self._probabilities(part).sum(axis=1) for part in rows])
        test = OneUseTest(self._probe, self._frame, rows)
        return Candidate(test, probabilities / probabilities.sum(axis=1, keepdims=True))


def candidates(pair: ChannelPair, region: Region) -> list[Candidate]:
    """Distinct projective tests, the cheaper first. `region` is that of minimum error."""
    distinct: dict[bytes, Candidate] = {}
    for found in sorted(_projective_tests(pair, region), key=lambda each: each.cost):
        distinct.setdefault(found.probabilities.round(_SAME_DIGITS).tobytes(), found)
    return list(distinct.values())


def _projective_tests(pair: ChannelPair, region: Region) -> Iterator[Candidate]:
    """Helstrom's tests for several priors, and those of three more probes."""
    for prior in _PRIORS:
        extreme = region.solved(min(max(prior, _END_PRIOR), 1 - _END_PRIOR))
        outputs = pair.outputs(extreme.probe, extreme.prior)
        yield from (outputs.helstrom(prior), outputs.helstrom_basis(prior))
    if (density := region.solved(0.5).probe) is not None:
        # The maximally entangled probe shows which Pauli operator acted, and any pure one shows an
        # erasure.
        entangled = pair.outputs(np.eye(len(density)) / len(density))
        pure = Outputs(pair, np.linalg.eigh(density)[1][None, :, -1])
        for outputs in (entangled, pure, pair.outputs(density)):
            yield from (outputs.helstrom(0.5), outputs.posterior_basis())

"""Inequalities Σ_j u_j p_{k+j} ≤ c that the successes of any m + 1 neighbours obey.

Those change points differ in m uses only, so c is the exact optimum of m uses for the prior u. It
is bounded here by the dual of that program (docs/theory/relay.md). The dual has a Hermitian
matrix W for each sector of paths. In a closed sector W ⪰ 0, and W ⪰ u_k on the paths that only
change point k can take. In an open one W ⊗ 1 ⪰ Σ Φ†(W'), summed over the sectors of the next use,
where Φ is `use_map`. Then c is the W of the empty path.

The solver's matrices are raised until they obey all of this, so its error costs only tightness.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.common.subspaces import positive_part
from qcp.errors import NumericalError
from qcp.theory.exact.sectors import Link, Sector, sectors
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.solvers.affine import Affine, total
from qcp.theory.solvers.backends import EIGHT_DIGITS, Solver
from qcp.theory.solvers.first_order import by_scs
from qcp.theory.solvers.program import Program, work

# With fewer iterations of SCS than the first, a cut is too rough to beat a shorter one.
_LEAST_ITERATIONS, _MOST_ITERATIONS = 1_000, 10_000


@dataclass(frozen=True, eq=False)
class NeighbourCut:
    """Every never-wrong tester has Σ_j weights[j] p_{k+j} ≤ ceiling, at every k."""

    weights: Array
    ceiling: float


class CutProgram:
    """The dual program for `steps` uses.

    Clarabel solves it to eight digits if its matrices are small, and SCS to about three if not.

    Attributes:
        least_seconds: Roughly the time for a useful cut; infinity if that is over `limit`.
    """

    def __init__(self, kraus: KrausBasis, steps: int, limit: float = np.inf) -> None:
        self.steps, self.least_seconds, self._kraus = steps, np.inf, kraus
        # The seconds for all of Clarabel's work, and for one iteration of SCS.
        self._costs = np.zeros(2)
        # For each sector, those of the next use and the links to them.
        self._children: dict[Sector, list[tuple[Sector, Link]]] = {}
        for sector in sectors(kraus, steps, merged=True):
            self._children[sector] = []
            for link in sector.links:
                self._children[link.parent].append((sector, link))
            inputs = [block.shape[1] for block in kraus.blocks] if sector.open else [1]
            self._costs += sum(self._cost(sector.size * count) for count in inputs)
            if (least := min(self._costs * [1, _LEAST_ITERATIONS])) > limit:
                return
        self._start, self.least_seconds = next(iter(self._children)), float(least)

    def cut(
        self, seconds: float, *, prior: Array | None = None, ray: Array | None = None
    ) -> NeighbourCut:
        """The cut with the weights `prior`, or else the one that `ray`'s multiples meet first.

        The default ray has equal successes, and gives the minimax optimum of the uses. The
        `seconds` are estimated and not timed, so the cut does not depend on the machine's speed.

        Raises:
            NumericalError: If the solver ends without a point.
        """
        program = Program(self._kraus.real)
        if prior is None:
            weights = [program.unknown(1) for _ in range(self.steps + 1)]
            along = np.ones(len(weights)) if ray is None else ray / ray.mean()
            scale = total([weight * part for weight, part in zip(weights, along, strict=True)])
            program.require_zero(scale - Affine.number(len(weights)))
        else:
            weights = [Affine.number(part) for part in prior / prior.mean()]
        duals = self._declare(program, weights)
        clarabel_seconds, seconds_per_iteration = self._costs
        iterations = min(_MOST_ITERATIONS, math.ceil(seconds / seconds_per_iteration))
        precise, rough = Solver(options=EIGHT_DIGITS), partial(by_scs, iterations=iterations)
        solver = precise if clarabel_seconds <= seconds else rough
        point = program.maximise(duals[self._start] * -1.0, solver).point
        found = np.maximum([weight.at(point).real.item() for weight in weights], 0)
        if not found.any():
            raise NumericalError(f"no cut of {self.steps} uses was found")
        mended = self.mended(found, {sector: dual.at(point) for sector, dual in duals.items()})
        return NeighbourCut(
            found / found.sum(), float(mended[self._start].real.item() / found.sum())
        )

    def mended(self, weights: Array, duals: dict[Sector, Array]) -> dict[Sector, Array]:
        """Any Hermitian matrices, raised until they obey the dual's conditions for `weights`."""
        mended: dict[Sector, Array] = {}
        for sector in reversed(self._children):
            dual = duals[sector]
            if sector.open:
                for product in self._kraus.products:
                    pullbacks = self._pullbacks(sector, product)
                    needed = sum(back @ mended[child].ravel() for child, back in pullbacks)
                    dual = _raised_above(dual, np.asarray(needed), product.shape[2])
            else:
                dual = positive_part(dual)
                for (k,), paths in sector.answers():
                    own = np.ix_(paths, paths)
                    dual[own] += positive_part(weights[k] * np.eye(len(paths)) - dual[own])
            mended[sector] = dual
        return mended

    def _declare(self, program: Program, weights: list[Affine]) -> dict[Sector, Affine]:
        duals = {s: program.unknown(s.size, positive=not s.open) for s in self._children}
        for sector, dual in duals.items():
            if not sector.open:
                for (k,), paths in sector.answers():
                    least = weights[k].times_identity(len(paths))
                    program.require_positive(dual.part(paths) - least)
                continue
            for product in self._kraus.products:
                inputs = product.shape[2]
                copies = np.arange(dual.size * inputs).reshape(-1, inputs).T
                spread = [dual.placed(dual.size * inputs, copy) for copy in copies]
                pullbacks = self._pullbacks(sector, product)
                needed = [duals[child].mapped(back) for child, back in pullbacks]
                program.require_positive(total(spread) - total(needed))
        return duals

    def _pullbacks(self, sector: Sector, product: Array) -> list[tuple[Sector, sparse.csr_array]]:
        """Each sector of the next use, and Φ† from its matrix to one input block of this sector."""
        return [(child, link.use_map(product).T.tocsr()) for child, link in self._children[sector]]

    def _cost(self, size: int) -> Array:
        """Fits to timings of Clarabel, and of an iteration of SCS, for one inequality."""
        iteration = (1 if self._kraus.real else 2) * (2e-6 + 1.5e-7 * size**2 + 1e-9 * size**3)
        return np.array([4 * work([size], self._kraus.real)[0], iteration])


def _raised_above(dual: Array, needed: Array, inputs: int) -> Array:
    """`dual`, raised until dual ⊗ 1 ⪰ `needed`, a flattened matrix on paths ⊗ inputs.

    A matrix V ⪰ 0 on paths ⊗ inputs is at most d tr_inputs(V) ⊗ 1, for d input states.
    """
    size = len(dual)
    excess = needed.reshape(size * inputs, -1) - np.kron(dual, np.eye(inputs))
    missing = positive_part(excess).reshape(size, inputs, size, inputs)
    return np.asarray(dual + inputs * np.einsum("xaya->xy", missing))

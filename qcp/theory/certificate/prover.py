"""Which marginals a certificate can hold, and the best of them, saved beside the bounds."""

import math
from dataclasses import replace
from itertools import count, pairwise, takewhile

import numpy as np

from qcp.common.progress import activity
from qcp.common.text import number, printable
from qcp.errors import InputError, NumericalError
from qcp.theory.bounds import Theory
from qcp.theory.certificate.file import certificate_path, save_proof
from qcp.theory.certificate.plain import plain_side
from qcp.theory.certificate.proof import Proof, plain_proof
from qcp.theory.criteria import Criterion
from qcp.theory.marginal.chains import along_trend, endless, whole
from qcp.theory.marginal.program import Chain
from qcp.theory.result import TRY_TIGHT, Bounds, resolution, with_upper

# The largest side of a plain matrix, and the most work for the eigenvalues of one such matrix for
# each answer, counted as the cube of the side. Within both, a check takes seconds.
_MAX_SIDE, _MAX_WORK = 800, 3e9
_NO_CERTIFICATE = "certificate: there is none for this problem"


class Prover:
    """A certificate that is asked for. Making one refuses, before any work, what cannot be had.

    Args:
        path: Where to save it, as the user gave it.
        theory: That of the problem.
        criterion: What the testers are judged by.
        is_endless: Prove a bound on the limit of long sequences. Only the channels count then.

    Raises:
        InputError: If the path may not be written, or no marginal can be checked.
    """

    def __init__(
        self, path: object, theory: Theory, criterion: Criterion, *, is_endless: bool = False
    ) -> None:
        self._path, self._criterion = certificate_path(path), criterion
        self._theory, self._problem, self._is_endless = theory, theory.problem, is_endless
        try:
            self._marginals = theory.marginals(criterion)
        except InputError as error:
            raise InputError(f"{_NO_CERTIFICATE}: {error}") from None
        self._chains = self._checkable_chains()

    @activity("Finding the certificate")
    def saved_beside(self, found: Bounds) -> Bounds:
        """Save the best proof. The bounds gain a note on it, and its bound if that is lower."""
        proof, ceiling = self._best_proof(found.lower)
        # This also refuses a proof that contradicts the lower bound.
        tightened = with_upper(found, ceiling, "marginal bound")
        save_proof(self._path, self._problem, proof, is_endless=self._is_endless)
        if found.optimum is None and ceiling < found.upper:
            notes = tuple(each for each in tightened.notes if each != TRY_TIGHT)
            found = replace(tightened, notes=notes)
        said = f"{printable(str(self._path))} proves the upper bound {number(min(ceiling, 1), 7)}"
        if ceiling > found.upper + resolution(found.upper):
            said += (
                f", which is the best that can be checked, and not the {number(found.upper, 7)}"
                f" of the method '{found.upper_method}'"
            )
        return replace(found, notes=(*found.notes, f"{said}."))

    def _best_proof(self, attained: float) -> tuple[Proof, float]:
        """The proof with the least ceiling. A success that is `attained` ends the search."""
        best, least = None, math.inf
        for chain, solved in self._marginals.rounds(self._chains, minimax=self._problem.minimax):
            if solved.ceiling < least:
                proof, ceiling = plain_proof(self._problem, chain, solved)
                if ceiling < least:
                    best, least = proof, ceiling
            if least <= attained + resolution(attained):
                break
        if best is None:
            raise NumericalError("certificate: no marginal was solved, so none was written")
        return best, least

    def _checkable_chains(self) -> list[Chain]:
        """The chains that can be solved in time and written plainly, the shortest first."""
        problem, marginals = self._problem, self._marginals
        steps = math.inf if self._is_endless else problem.steps
        lengths = takewhile(lambda uses: uses <= steps and self._can_be_written(uses), count(1))
        shapes = list(marginals.shapes(max(lengths, default=0)))
        if len(shapes) == steps:
            return [whole(shapes[-1], problem.prior)]
        if np.ptp(problem.prior):
            reach = f"up to steps = {len(shapes)}" if shapes else "for no number of uses"
            raise InputError(
                f"{_NO_CERTIFICATE}. With a prior other than uniform or minimax it has to hold all"
                f" the uses, and for these channels that works {reach}"
            )
        chains = [
            endless(shape, overlap)
            if self._is_endless
            else along_trend(shape, overlap, problem.prior)
            for overlap, shape in pairwise(shapes)
        ]
        if not any(map(marginals.fits, chains)):
            cause = " and this window" if self._criterion.within else ""
            raise InputError(
                f"{_NO_CERTIFICATE}. It needs a marginal of two uses, which is too large for so"
                f" many Kraus operators{cause}"
            )
        return chains

    def _can_be_written(self, uses: int) -> bool:
        side, answers = plain_side(self._problem, uses), uses + 2 * self._criterion.within + 2
        return side <= _MAX_SIDE and answers * side**3 <= _MAX_WORK

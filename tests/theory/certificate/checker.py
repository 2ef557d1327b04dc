"""examples/check_certificate.py, and quick ways to a certificate and to an optimum."""

import contextlib
import io
import runpy
from pathlib import Path

from qcp.theory.bounds import theory_of
from qcp.theory.certificate.prover import Prover
from qcp.theory.criteria import as_criterion
from qcp.theory.result import checked_bounds
from qcp.theory.solvers.backends import Solver

SCRIPT = Path(__file__).parents[3] / "examples" / "check_certificate.py"
CHECKER = runpy.run_path(str(SCRIPT))


def proved(path):
    """The last word of the output, as a number. A refusal raises SystemExit."""
    with contextlib.redirect_stdout(io.StringIO()) as output:
        CHECKER["main"](str(path))
    return float(output.getvalue().split()[-1])


def saved(path, problem, criterion="unambiguous", max_wrong=None, within=0, is_endless=False):
    """Save a certificate without finding any other bound, and give the one that qcp claims."""
    wanted = as_criterion(criterion, max_wrong, within)
    prover = Prover(path, theory_of(problem), wanted, is_endless=is_endless)
    return prover.saved_beside(checked_bounds(0, 1, wanted)).upper


def exact(problem, criterion="unambiguous", max_wrong=None, within=0):
    return theory_of(problem).exact(as_criterion(criterion, max_wrong, within), Solver()).value

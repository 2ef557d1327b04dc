"""What examples/check_certificate.py proves at N = 1,000, beside the tight upper bound."""

import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import qcp
from benchmarks.measuring import DOCS, duration, publish, table, timed
from benchmarks.tight import PAIRS, STEPS
from qcp.testers.methods.loop import upper_alone
from qcp.testers.methods.method import Question, Tier
from qcp.theory.bounds import theory_of
from qcp.theory.certificate.prover import Prover
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion, as_criterion
from qcp.theory.marginal.chains import along_trend

CHECKER = DOCS.parent / "examples" / "check_certificate.py"
NAMES = ("random 0", "random 1", "random 2", "id → AD(0.9)")
CRITERIA = {
    "unambiguous": UNAMBIGUOUS,
    "minimum error": MIN_ERROR,
    "budget": as_criterion("max-wrong", 0.01),
}


def trial(name: str, criterion: Criterion, path: Path) -> tuple[float, float, float]:
    """The tight upper bound, the one that is proved, and the seconds of the check."""
    theory = theory_of(qcp.Problem(*PAIRS[name], STEPS))
    others = upper_alone(Question(theory, criterion), Tier.SECONDS)
    Prover(path, theory, criterion).saved_beside(others)
    # Training a tester takes most of the time of `tight`, and can only end these rounds early.
    marginals, prior = theory.marginals(criterion), theory.problem.prior
    chains = [along_trend(shape, overlap, prior) for overlap, shape in pairwise(marginals.shapes())]
    rounds = marginals.rounds(chains, minimax=False)
    tight = min(others.upper, *(solved.ceiling for _, solved in rounds))
    seconds, output = timed(lambda: subprocess.check_output([sys.executable, CHECKER, path]))
    proved = float(output.split()[-1])
    print(f"{name}, {criterion}: {proved:.7f} against {tight:.7f}, in {seconds:.1f} s", flush=True)
    return tight, proved, seconds


def measure() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in NAMES:
            trials = [trial(name, each, Path(folder, "proof.npz")) for each in CRITERIA.values()]
            excess = max(proved - tight for tight, proved, _ in trials)
            longest = duration(max(seconds for *_, seconds in trials))
            rows.append((name, *(f"{each[1]:.5f}" for each in trials), f"{excess:.0e}", longest))
    header = ["pair", *CRITERIA, "excess", "check"]
    publish("performance/certificates.md", "proved", table(header, rows))

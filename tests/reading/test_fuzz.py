"""Any input gives a value or an InputError. Set QCP_FUZZ to a number for a longer run."""

import io
import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcp import InputError, Problem
from qcp.problem.problem_file import read_problem
from qcp.shots.shots import ShotOptions
from qcp.shots.unordered.results import read_results

pytestmark = pytest.mark.filterwarnings("error", "ignore::qcp.errors.QcpWarning")
fuzz = settings(max_examples=int(os.environ.get("QCP_FUZZ", 100)))

PIECES = st.sampled_from(
    [
        *"()[]{},;:+-*/^=|>#%@$.'\"\\ \t\n\0πij01é²٣",
        *("then", "rz", "cx", "choi(", "ket(", "kraus(", "pi", "deg", "sqrt", "nan", "inf", "q"),
        *(
            "1e308",
            "1e-320",
            "9" * 30,
            "0.5",
            "**",
            "...",
            "null",
            "true",
            "ctrl @",
            "pow(",
            "u.npy",
        ),
    ]
)


def damaged(*samples):
    """Samples with a few pieces cut out or put in, and text that never was a sample."""
    edits = st.tuples(
        st.floats(0, 1), st.integers(0, 4), PIECES | st.just("") | st.text(max_size=2)
    )

    def edited(text, changes):
        for place, length, piece in changes:
            start = int(place * len(text))
            text = text[:start] + piece + text[start + length :]
        return text

    return st.one_of(
        *[st.builds(edited, st.sampled_from(samples), st.lists(edits, max_size=4))] * 4,
        st.lists(PIECES, max_size=12).map("".join),
        st.text(),
    )


MATRICES = (
    "title\n0;-i\n1,0i;0",
    ',0,1\n0,"1",0\n1,0,1',
    "U = [1 1; 1 -1]/sqrt(2);",
    "{{1/Sqrt[2], I/Sqrt[2]}}",
    "array([[[1. +0.j, 0.], [0, 0.8]], [[0, 0.6], [0, 0]]])",
    '{"density": {"re": [[0.5, 0], [0, 0.5]], "im": [[0, 0], [0, 0]]}}',
    '{"K0": [[[0, 1], [0, 0]], [[0, 0], [0, 1]]]}',
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "input.dat"


def check_channel(value):
    with suppress(InputError):
        kraus = Problem(value, value, 1).after.kraus
        total = np.einsum("kai,kaj->ij", kraus.conj(), kraus)
        assert np.allclose(total, np.eye(len(total)), 0, 1e-12)


@fuzz
@given(
    damaged(
        "rz(2π/3) then amplitude_damping(g=0.1)",
        "(h ^ |+i>) then thermal_relaxation(1, 2, 3)",
        "ket(0) ⊗ bloch(120deg, sqrt(2)) then cp(-1e-05)",
        "choi([1 0 0 1; 0 0 0 0; 0 0 0 0; 1 0 0 1], 2)",
        "superop([1 0 0 1]) ^ ptm([1 0 0 0; 0 1 0 0; 0 0 1 0; 0 0 0 1])",
        *MATRICES,
    )
)
def test_expressions(text):
    check_channel(text)


@fuzz
@given(
    damaged(
        *MATRICES,
        'OPENQASM 2.0; include "qelib1.inc"; gate g(a) b { rz(a/2) b; } qreg q[2]; g(pi) q[1];',
        "OPENQASM 3; qubit[2] q; gate g(a) b { U(a, 0, 1) b; } ctrl @ pow(2) @ g(pi) q[0], q[1];",
        "OPENQASM 3; const int n = 2; qubit[n] q; for int i in [0:1] { h q[i]; delay[1ns] q; }",
    )
)
def test_text_files(path, text):
    path.write_text(text, encoding="utf-8")
    check_channel(path)


@fuzz
@given(
    st.sampled_from([np.save, np.savez, np.savez_compressed]),
    st.lists(st.tuples(st.integers(0, 500), st.integers(0, 255)), max_size=3),
)
def test_numpy_files(path, writer, changes):
    file = io.BytesIO()
    writer(file, np.eye(2))
    data = bytearray(file.getvalue())
    for place, byte in changes:
        data[place % len(data)] = byte
    path.write_bytes(data)
    check_channel(path)


@fuzz
@given(damaged("geometric(0.1)", "1/2, 0, 25%", "k,w\n0,1\n1,2\n2,3", "0,5\n0,2\n1", "[1 2 3]"))
def test_priors(text):
    with suppress(InputError):
        prior = Problem("id", "id", 2, text).prior
        assert prior.shape == (3,) and prior.min() >= 0 and abs(prior.sum() - 1) < 1e-15


@fuzz
@given(damaged('version = 1\nbefore = "id"\nafter = [[0, "i"], [1, 0]]\nsteps = 1\nprior = [1, 2]'))
def test_problem_files(path, text):
    path.write_text(text, encoding="utf-8")
    with suppress(InputError):
        problem = read_problem(path)
        assert len(problem.prior) == problem.steps + 1


@fuzz
@given(damaged('{"a.qasm": {"01": 5, "10": 0}, "b": {}}', "name,key,count\na.qasm,01,5\nb,'1,2"))
def test_counts_files(path, text):
    path.write_text(text, encoding="utf-8")
    with suppress(InputError):
        for result in read_results(path, 2, ShotOptions()):
            counts = result.tally.counts
            assert all(type(k) is int and type(n) is int and n >= 0 for k, n in counts.items())

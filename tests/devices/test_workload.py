import numpy as np

import qcp
from qcp.decoding import Relabelled
from qcp.devices.workload import _expected_ones


def test_readings_for_a_likelihood_are_half_ones_however_its_answers_are_labelled():
    problem = qcp.Problem("bit_flip(0.1)", "bit_flip(0.4)", 12)
    tester = qcp.design(problem, "local", criterion="min-error")
    reads = np.full(tester.qubits, 12)
    for decoding in (tester.decoding, Relabelled.of(tester.decoding, range(13))):
        assert (_expected_ones(tester.skeleton, decoding, reads) == 6).all()

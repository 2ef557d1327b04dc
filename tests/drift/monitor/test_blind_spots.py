import numpy as np
import pytest
from qiskit.circuit.library import RXGate
from qiskit.quantum_info import Operator
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeManilaV2

import qcp
from tests.drift.monitor.cases import watched

ON_MANILA = {"backend": FakeManilaV2(), "qubits": [0], "max_length": 12}


def test_a_native_gate_under_another_name_is_played_as_that_gate():
    monitor = qcp.monitor("rx(pi/2)", "rx(pi/2+{x})", (0.2, 0.3), **ON_MANILA)
    assert monitor.circuit().count_ops()["sx"] < sum(monitor.lengths) + 9
    assert watched(monitor, monitor.simulate(1100, 1000, 0.25, seed=1)).alarm.shot > 1000


def test_a_rewritten_gate_is_named_and_rehearsed_pulse_by_pulse():
    with pytest.warns(qcp.QcpWarning, match="rz sx rz sx rz"):
        monitor = qcp.monitor("rx(0.3)", "rx(0.3+{x})", (0.05, 0.1), **ON_MANILA)
    watch = watched(monitor, monitor.simulate(1500, 1000, 0.05, seed=1))
    assert monitor.delay(0.05) < 250 and watch.alarm is None
    assert watch.ruled_out == [] and "Caution: fake_manila plays" in repr(watch)


def test_a_slot_without_a_pulse_is_refused():
    with pytest.raises(qcp.InputError, match="no pulse"):
        qcp.monitor("rz(0.3)", "rz(0.3+{x})", (0.2, 0.3), **ON_MANILA)


def test_a_control_that_plays_the_same_pulse_is_named():
    with pytest.warns(qcp.QcpWarning, match="between the uses play x"):
        qcp.monitor("x", "x then rz({x})", (0.1, 0.2), **ON_MANILA)


def test_a_qubit_that_is_not_read_is_named_and_nothing_is_ruled_out():
    with pytest.warns(qcp.QcpWarning, match="no burst reads qubit 1"):
        both = qcp.monitor("sx ^ sx", "rx(pi/2+{x}) ^ rx(pi/2+{x})", (0.2, 0.3))
    one = qcp.monitor("sx ^ sx", "sx ^ rx(pi/2+{x})", (0.2, 0.3))
    quiet = [watched(monitor, monitor.simulate(1200, seed=1)) for monitor in (both, one)]
    assert [bool(watch.ruled_out) for watch in quiet] == [False, True]


def test_matrices_and_functions_are_compared_and_not_their_labels(tmp_path):
    def run(angle=1.0, factor=1.0):
        after = lambda x: Operator(RXGate(angle + factor * x))  # noqa: E731
        monitor = qcp.monitor(RXGate(angle).to_matrix(), after, (0.2, 0.3), max_length=4)
        return monitor.run(tmp_path / "w.json", 10)

    assert run().shots == run().shots == 10
    for other in ({"angle": 1.000001}, {"factor": -1.0}):
        with pytest.raises(qcp.InputError, match="other channels"):
            run(**other)


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [None, 0.1])
def test_the_design_has_the_error_of_the_reading_that_the_shot_uses(tolerance):
    backend = FakeKingston()
    backend.target["measure_2"][(5,)].error = 0.2
    options = {"backend": backend, "qubits": [5], "max_length": 1, "tolerance": tolerance}
    monitor = qcp.monitor("id", "rx({x})", (2, 3), **options)
    assert monitor.circuit().count_ops()["measure_2"] == 4
    shares = np.array([list(map(int, key[::-1])) for key in monitor.simulate(9000, seed=1)])
    unchanged = monitor.specification.response.unchanged
    assert unchanged.min() > 0.19 and unchanged == pytest.approx(shares.mean(axis=0), abs=0.02)

import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BitArray, PrimitiveResult, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder
from qiskit_ibm_runtime.execution_span import ExecutionSpans, SliceSpan

from qcp.errors import InputError, QcpWarning
from qcp.shots.read import read_circuits, read_shots
from qcp.shots.shots import ShotOptions

# Two registers of 9 and 2 bits, in which bits 0, 8 and 10 are 1.
ROW = [1, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1]


@pytest.fixture(scope="module")
def circuit():
    made = QuantumCircuit(QuantumRegister(4), ClassicalRegister(9, "z"), ClassicalRegister(2, "a"))
    made.x([0, 1, 2])
    made.measure([0, 1, 2, 3], [0, 8, 10, 9])
    return made


def written(value, path):
    path.write_text(json.dumps(value, cls=RuntimeEncoder))
    return path


def test_results_and_their_json_keep_registers_and_bits(circuit, tmp_path):
    sampled = StatevectorSampler().run([circuit], shots=3).result()
    simulated = AerSimulator().run(circuit, shots=3, memory=True).result()
    for source in (
        sampled,
        sampled[0],
        sampled[0].data,
        simulated,
        written(sampled, tmp_path / "a.json"),
        written(sampled[0], tmp_path / "b.json"),
        written(simulated, tmp_path / "c.json"),
    ):
        shots = read_shots(source)
        assert shots.bits().tolist() == [ROW] * 3 and shots.names[8:10] == ("z[8]", "a[0]")
        assert read_shots(source, None, ShotOptions(register="a")).keys().tolist() == [2] * 3
    assert read_shots(simulated.get_memory()).bits().tolist() == [ROW] * 3
    assert read_shots(sampled[0].data.z).bits().tolist() == [ROW[:9]] * 3
    with pytest.raises(InputError, match="choose among z, a"):
        read_shots(sampled, None, ShotOptions(expected_width=2))
    with pytest.raises(InputError, match="no register 'c', only z, a"):
        read_shots(sampled, None, ShotOptions(register="c"))
    with pytest.raises(InputError, match="no order"):
        read_shots(AerSimulator().run(circuit, shots=3).result())


def test_several_circuits_are_never_joined_unasked(circuit, tmp_path):
    result = StatevectorSampler().run([circuit, (circuit, None, 2)], shots=3).result()
    for source in (result, written(result, tmp_path / "round.json"), list(result)):
        assert list(map(len, read_circuits(source))) == [3, 2]
    with pytest.raises(InputError, match="cannot be read together; choose one with --array"):
        read_shots(result)
    with pytest.raises(InputError, match="2 circuits"):
        read_shots(result, None, ShotOptions(expected_width=11))
    assert len(read_shots(result, None, ShotOptions(array="1"))) == 2
    assert read_shots(result, None, ShotOptions(array="all")).jobs[1].start == 3
    assert read_circuits([np.zeros((5, 3000), bool)])[0].width == 3000


def test_jobs_are_put_in_the_order_of_their_times(circuit, tmp_path):
    def job(hour, shots):
        start = datetime(2026, 3, 4, hour, tzinfo=UTC)
        spans = ExecutionSpans([SliceSpan(start, start, {0: ((shots,), slice(0, shots))})])
        pubs = list(StatevectorSampler().run([circuit], shots=shots).result())
        return PrimitiveResult(pubs, {"execution": {"execution_spans": spans}})

    late, early = job(11, 2), job(9, 3)
    for jobs in ([late, early], [written(late, tmp_path / "a"), written(early, tmp_path / "b")]):
        with pytest.warns(QcpWarning, match="not given oldest first"):
            shots = read_shots(jobs)
        assert [(job.start, job.time[11:16]) for job in shots.jobs] == [(0, "09:00"), (3, "11:00")]


def test_jobs_of_other_circuits_are_refused():
    with pytest.raises(InputError, match="not of one circuit"):
        read_shots([BitArray.from_samples(["01"]), BitArray.from_samples(["001"], 3)])
    assert read_shots([np.array([0, 1, 1]), np.array([5, 0])]).width == 3
    bits = np.random.default_rng(1).integers(0, 2, (2, 300))
    assert len(read_shots(list(bits)).jobs) == 2 and read_shots(bits[0], [7]).time(9) == 7


def test_frames():
    dates = pd.date_range("2026-03-04", periods=3, freq="s")
    for frame in (
        pd.DataFrame({"key": ["0001", "1110", "0001"]}, dates),
        pd.DataFrame({"time": dates, "key": [1, 1110, 1]}),
        pd.DataFrame({"time": dates.tz_localize("UTC"), "key": [1, 14, 1]}),
        pd.DataFrame({"c1": [0, 1, 0], "c0": [1, 0, 1], "c2": [0, 1, 0], "c3": [0, 1, 0]}, dates),
        pd.Series([1, 14, 1], dates),
    ):
        for width in (4, None):
            shots = read_shots(frame, None, ShotOptions(expected_width=width))
            assert shots.keys().tolist() == [1, 14, 1] and "T00:00:02" in shots.time(2)
        with pytest.raises(InputError, match="time order"):
            read_shots(frame[::-1])
    nested = pd.Series(
        [1, 2, 3, 0], pd.MultiIndex.from_product([[5, 6], [0, 1]], names=["job", ""])
    )
    assert [job.start for job in read_shots(nested).jobs] == [0, 2]
    with pytest.raises(InputError, match="time order"):
        read_shots(nested[::-1])
    tens = read_shots(pd.Series([10, 0, 11]), None, ShotOptions(expected_width=4))
    assert tens.keys().tolist() == [10, 0, 11]
    with pytest.raises(InputError, match="time order"):
        read_shots(pd.Series([1, 14, 1])[::-1])
    with pytest.raises(InputError, match="no order"):
        read_shots(pd.Series(["01", "01", "10"]).value_counts())


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([0, -1], "-1 is not a key"),
        (np.array([0, np.nan]), "nan is not a key"),
        (np.array([[0, 2], [1, 1]]), "0s and 1s"),
        ([[0, 1], [1], [0, 0]], "differ in length"),
        (["01", None], "None is not a key"),
        ([], "no shots"),
        ("missing.csv", "no such file"),
        (np.ma.array([0, 1], mask=[0, 1]), "masked"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        read_shots(source)

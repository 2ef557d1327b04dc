"""No order of bits gives a wrong change point. `version_4/` holds two exports of release 0.4."""

import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from qiskit import qasm2
from qiskit.primitives import BitArray, DataBin
from qiskit.result import Counts
from qiskit_aer import AerSimulator

import qcp
from qcp import InputError, QcpWarning
from qcp.cli import main
from tests.shots import results

# `local` has the registers c0 to c11. `deferred` reads the qubits 1, 2, 3 and 0 into its bits.
LOCAL, DEFERRED = (Path(__file__).parent / "version_4" / name for name in ("local", "deferred"))
NAMES = [f"c{bit}" for bit in range(12)]
QUBITS = [1, 2, 3, 0]


def shots_of(point, bits, share):
    """[shot, bit] A share of the shots raises the flag of the change point."""
    rows = np.zeros((100, bits), int)
    rows[:share, point] = 1
    return rows


AT_4, AT_1 = shots_of(4, 12, 53), shots_of(1, 4, 69)


def counts_of(rows, step=-1):
    return dict(Counter("".join(map(str, row[::step])) for row in rows))


def pytket(rows, *, counts=False):
    from pytket import Bit
    from pytket.backends.backendresult import BackendResult
    from pytket.utils.outcomearray import OutcomeArray

    bits, shots = [Bit(name, 0) for name in NAMES], OutcomeArray.from_readouts(rows)
    return BackendResult(c_bits=bits, **{"counts": shots.counts()} if counts else {"shots": shots})


def cirq(rows):
    import cirq

    records = {f"{name}_0": rows[:, NAMES.index(name), None, None] for name in sorted(NAMES)}
    # An earlier reading into a bit does not count.
    records["c0_0"] = np.hstack([1 - records["c0_0"], records["c0_0"]])
    return cirq.ResultDict(records=records)


def by_name(rows):
    return {name: rows[:, NAMES.index(name)] for name in sorted(NAMES)}


def table(rows):
    import pandas as pd

    return pd.DataFrame(by_name(rows))


NAMED = {
    "pytket": pytket,
    "pytket's counts": lambda rows: pytket(rows, counts=True).to_dict(),
    "cirq": cirq,
    "quantinuum": lambda rows: {
        "status": "completed",
        "results": {name: list(map(str, bits)) for name, bits in by_name(rows).items()},
    },
    "ionq": lambda rows: {
        "shots": [
            {
                "registers": {"output_all": [1, 1]}
                | {n: [row[NAMES.index(n)]] for n in sorted(NAMES)}
            }
            for row in rows.tolist()
        ]
    },
    "iqm": lambda rows: {f"c{bit}_1_{11 - bit}_0": rows[:, [bit]].tolist() for bit in range(12)},
    "sampler": lambda rows: DataBin(
        **{name: BitArray.from_samples(bits.tolist(), 1) for name, bits in by_name(rows).items()}
    ),
    "arrays": by_name,
    "table": table,
}


@pytest.mark.parametrize("vendor", NAMED)
def test_a_result_is_read_by_the_names_of_its_registers(vendor):
    found = qcp.locate(LOCAL, NAMED[vendor](AT_4))
    assert (found.change_point, found.answers, found.consistent) == (4, {4: 53}, True)


@pytest.mark.parametrize("order", ["left", "right", "qiskit", "pytket", "ionq"])
def test_a_bit_order_beside_names_changes_nothing_and_warns(order):
    with pytest.warns(QcpWarning, match=f"--bit-order {order} is not used"):
        assert qcp.locate(LOCAL, pytket(AT_4), bit_order=order).change_point == 4


@pytest.mark.parametrize("memory", [False, True])
def test_qiskits_own_counts_need_no_bit_order(memory):
    text = (LOCAL / "template.qasm").read_text()
    for use in range(1, 12):
        body = "rz(0.8*pi) a0;" if use > 4 else ""
        text = text.replace(f"opaque use_{use} a0;", f"gate use_{use} a0 {{ {body} }}")
    circuit = qasm2.loads(text).decompose([f"use_{use}" for use in range(1, 12)])
    result = AerSimulator().run(circuit, shots=50, memory=memory, seed_simulator=1).result()
    for given in (result, result.get_counts(), dict(result.get_counts())):
        assert qcp.locate(LOCAL, given).change_point == 4


def test_qiskits_counts_are_read_by_their_registers():
    counts = counts_of(AT_4[:, np.argsort(NAMES)])
    given = Counts(counts, creg_sizes=[[name, 1] for name in sorted(NAMES)], memory_slots=12)
    assert qcp.locate(LOCAL, given).change_point == 4


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("side", [None, "left", "right"])
def test_bare_counts_sorted_by_name_never_name_another_change_point(side, noisy):
    for point in (1, 4, 9):
        rows = shots_of(point, 12, 53)[:, np.argsort(NAMES)]
        for step in {None: (1, -1), "left": (1,), "right": (-1,)}[side]:
            found = qcp.locate(LOCAL, counts_of(rows, step), bit_order=side, noisy=noisy)
            assert found.change_point in (None, point)


def test_the_doubt_is_named_and_can_be_settled():
    counts = pytket(AT_4).get_counts()
    found = qcp.locate(LOCAL, counts)
    assert (found.change_point, found.window, found.consistent) == (None, None, None)
    assert "c10 before c2" in found.reason
    assert qcp.locate(LOCAL, counts, bit_order="pytket").change_point == 4
    assert qcp.locate(LOCAL, counts_of(AT_4), bit_order="qiskit").change_point == 4
    with pytest.warns(QcpWarning, match="would fit the prediction .*--bit-order pytket"):
        assert qcp.analyze(LOCAL, {4: counts}).consistent is False


def test_keys_that_may_be_by_qubit():
    by_qubit = AT_1[:, np.argsort(QUBITS)]
    decimal = json.loads(results.ionq(by_qubit))
    for bare in (decimal, Counter(decimal), counts_of(by_qubit), counts_of(AT_1)):
        found = qcp.locate(DEFERRED, bare, noisy=True)
        assert found.change_point is None and "by qubit" in found.reason
    for bare in (decimal, Counter(decimal), counts_of(by_qubit)):
        assert qcp.locate(DEFERRED, bare, bit_order="ionq").change_point == 1
    assert qcp.locate(DEFERRED, counts_of(AT_1), bit_order="qiskit").change_point == 1
    assert qcp.locate(DEFERRED, BitArray.from_counts(counts_of(AT_1), 4)).change_point == 1


@pytest.mark.parametrize("qubits", [[0, 1, 2, 3], QUBITS, [3, 0, 2, 1]])
def test_a_result_is_read_by_its_measured_qubits(qubits):
    rows = AT_1[:, [QUBITS.index(qubit) for qubit in qubits]]
    braket = {"measuredQubits": qubits, "measurements": rows.astype(str).tolist()}
    for given in (braket, dict(zip(qubits, rows.T.tolist(), strict=True))):
        assert qcp.locate(DEFERRED, given).change_point == 1


def test_an_older_manifest_without_its_circuit_does_not_guess_the_qubits(tmp_path):
    shutil.copy(DEFERRED / "manifest.json", tmp_path)
    braket = {"measuredQubits": [0, 1, 2, 3], "measurements": AT_1.tolist()}
    for given in (braket, counts_of(AT_1)):
        assert qcp.locate(tmp_path, given).change_point is None
    assert qcp.locate(tmp_path, counts_of(AT_1), bit_order="qiskit").change_point == 1


@pytest.mark.parametrize(
    ("folder", "result", "message"),
    [
        (LOCAL, dict(list(by_name(AT_4).items())[:-1]), "lacks c9"),
        (LOCAL, by_name(AT_4) | {"c12": AT_4[:, 0]}, "also has c12"),
        (LOCAL, ["0", "2", "3"], "one reading of each qubit"),
        (LOCAL, {"measuredQubits": [0, 1], "measurements": [[0, 1]]}, "one reading of each qubit"),
        (DEFERRED, ["0", "64"], "has a qubit 6"),
        (
            DEFERRED,
            {"measuredQubits": [0, 1, 2], "measurements": [[0, 1, 0]]},
            "lacks the qubits 3",
        ),
        (DEFERRED, json.loads(results.quantinuum(AT_1)), "not the export's registers"),
        (DEFERRED, [0, 10, 10, 1], "lost their leading zeros"),
        (DEFERRED, {"key": ["0010", "0000"], "times_seen": [69.5, 31.5]}, "counts in a form"),
        (DEFERRED, {"0": 0.3, "4": 0.7}, "number of shots is missing"),
        (DEFERRED, {"probabilities": {"0": 0.3, "4": 0.7}, "id": "a"}, "shots is missing"),
        (DEFERRED, {"measuredQubits": [0], "measurementProbabilities": {"0": 1}}, "is missing"),
    ],
)
def test_a_result_that_cannot_hold_the_record_is_refused(folder, result, message):
    with pytest.raises(InputError, match=message):
        qcp.locate(folder, result)


@pytest.fixture(scope="module")
def online(tmp_path_factory):
    """Exports whose key 0010 names change point 1: all files, a template, and one for Cirq."""
    tester, folder = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 3)), tmp_path_factory.mktemp("out")
    qcp.export(tester, folder / "all")
    qcp.export(tester, folder / "template", template=True)
    qcp.export(tester, folder / "cirq", template=True, dialect="cirq")
    return folder


def test_a_side_is_assumed_only_where_a_convention_gives_one(online):
    found = qcp.locate(online / "template", counts_of(AT_1))
    assert found.change_point == 1 and "wrong if the keys are written with bit 0" in repr(found)
    assert "--bit-order left" in found.to_dict()["caveat"]
    for folder, given in (("template", AT_1), ("cirq", counts_of(AT_1, 1))):
        assert qcp.locate(online / folder, given).change_point is None
        assert qcp.locate(online / folder, given, bit_order="left").change_point == 1


def test_counts_that_fit_only_mirrored_name_no_change_point(online):
    with pytest.warns(QcpWarning, match="--bit-order left"):
        found = qcp.locate(online / "template", {"0100": 620, "0110": 70, "0000": 310})
    assert found.change_point is None


def test_a_result_for_each_circuit(online, tmp_path, capsys):
    each = [json.loads(results.ibm_rest(shots_of(point, 4, 69))) for point in range(4)]
    job = {"results": [result["results"][0] for result in each]}
    files = []
    for point in (2, 0, 3, 1):
        (tmp_path / f"change_point_{point}").mkdir()
        files.append(tmp_path / f"change_point_{point}" / "results.json")
        files[-1].write_text(json.dumps(each[point]))
    for given in (each, job, tmp_path, dict(zip((2, 0, 3, 1), files, strict=True))):
        report = qcp.analyze(online / "all", given)
        assert report.consistent and report.counts[:, :4].tolist() == (69 * np.eye(4)).tolist()
    with pytest.warns(QcpWarning, match="4 results are added up"):
        assert qcp.locate(online / "template", job).change_point is None
    with pytest.raises(InputError, match="got 3 without a name"):
        qcp.analyze(online / "all", each[:3])
    named = [
        str(files[n].rename(tmp_path / f"change_point_{k}.json")) for n, k in enumerate((2, 0))
    ]
    with pytest.raises(SystemExit, match="0"):
        main(["analyze", str(online / "all"), *named, "--json"])
    assert json.loads(capsys.readouterr().out)["consistent"]


def test_runs_of_a_template_are_added_and_a_copy_counts_once(online, tmp_path):
    rows = np.random.default_rng(0).permutation(AT_1)
    for name, shots in (("1.json", rows), ("2.json", rows[::-1]), ("copy.json", rows)):
        (tmp_path / name).write_text(results.ibm_rest(shots))
    with pytest.warns(QcpWarning, match="copy.json: .* counts only once"):
        assert qcp.locate(online / "template", tmp_path).answers == {1: 138}


def test_a_table_of_shots_and_its_options(online, save):
    rows = (f"{time},{''.join(map(str, row[::-1]))},0001" for time, row in enumerate(AT_1))
    path = save("shots.csv", "time,mine,key\n" + "\n".join(rows))
    assert qcp.locate(online / "template", path, column="mine").answers == {1: 69}
    with pytest.warns(QcpWarning, match="--column does not apply"):
        qcp.locate(online / "template", counts_of(AT_1), column="mine")

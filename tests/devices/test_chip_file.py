"""The user's own chip, as a file or a `Target`."""

from pathlib import Path

import pytest
from qiskit.transpiler import Target

import qcp
from qcp.devices.abilities import FEED_FORWARD, MID_CIRCUIT, RESET
from qcp.devices.device import as_device

EXAMPLE = Path(__file__).parents[2] / "examples" / "chip.toml"
TEXT = EXAMPLE.read_text(encoding="utf-8")
PROBLEM = qcp.Problem("id", "rz(0.8*pi)", 3)


def test_every_number_of_the_example_arrives_in_si_units():
    device = as_device(EXAMPLE)
    target = device.backend.target
    assert (device.name, device.source, device.simulated) == ("lab_five", str(EXAMPLE), True)
    assert (target.qubit_properties[3].t1, target.qubit_properties[3].t2) == pytest.approx(
        (91e-6, 110e-6)
    )
    assert target["cz"][2, 3].error == target["cz"][3, 2].error == 0.006
    assert target["measure"][4,].duration == pytest.approx(800e-9)
    assert (0, 1) not in target["cz"] and device.abilities.features == {MID_CIRCUIT, RESET}


def test_a_file_keeps_its_capitals_and_a_directed_gate_its_direction(save):
    text = TEXT.replace('name = "lab_five"', "feed_forward = true").replace("cz =", "ecr =")
    device = as_device(save("My Chip.TOML", text))
    assert device.name == "My Chip" and FEED_FORWARD in device.abilities.features
    assert set(device.backend.target["ecr"]) == {(0, 2), (1, 2), (2, 3), (2, 4)}


def test_a_chip_without_reset_may_still_measure_in_mid_circuit(save):
    text = TEXT.replace("reset =", "# reset =")
    assert not as_device(save("a.toml", text)).abilities.features
    stated = save("b.toml", f"mid_circuit_measurement = true\n{text}")
    assert as_device(stated).abilities.features == {MID_CIRCUIT}


def test_a_tester_runs_alike_on_the_file_and_on_its_target():
    tester = qcp.design(PROBLEM)
    reports = [
        qcp.run(tester, backend, shots=300, seed=1).to_dict()
        for backend in (str(EXAMPLE), as_device(EXAMPLE).backend.target)
    ]
    assert reports[0]["counts"] == reports[1]["counts"]
    assert reports[0]["predicted_device"]["wrong"] > 0.01
    assert reports[0]["observed"] == pytest.approx(reports[0]["predicted_device"], abs=0.04)


@pytest.mark.parametrize(
    "gates",
    ["rx = { duration_ns = 30 }\nry = { duration_ns = 30 }\niswap", "u = { duration_ns = 9 }\ncx"],
)
def test_other_native_gates_with_no_errors_give_the_ideal_answers(save, gates):
    chip = "qubits = 3\ncouplers = [[0, 1], [2, 1]]\n[gates]\nmeasure = { duration_ns = 500 }\n"
    chip += f"reset = {{ duration_ns = 500 }}\n{gates} = {{ duration_ns = 80 }}"
    tester = qcp.design(PROBLEM)
    report = qcp.run(tester, save("chip.toml", chip), shots=200, seed=1).to_dict()
    assert report["observed"]["wrong"] == 0 and report["consistent"]


def test_a_gate_that_aer_lacks_keeps_its_error(save):
    path = save("chip.toml", TEXT.replace("cz =", "iswap =").replace("0.00", "0.1"))
    report = qcp.run(qcp.design(PROBLEM), path, shots=300, seed=1).to_dict()
    assert report["observed"]["wrong"] > 0.15
    assert report["observed"] == pytest.approx(report["predicted_device"], abs=0.05)


def test_qubits_that_no_coupler_joins_are_not_taken_as_all_connected(save):
    chip = "qubits = 4\ncouplers = []\n[gates]\nu = { duration_ns = 9 }\n"
    path = save("chip.toml", chip + "measure = { duration_ns = 9 }\nreset = { duration_ns = 9 }")
    with pytest.raises(qcp.InputError, match="connected among themselves"):
        qcp.compile(qcp.design(PROBLEM), path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1251", "shift_jis"])
def test_a_name_is_never_garbled(save, encoding):
    path = save("chip.toml", TEXT.replace("lab_five", "Пять").encode(encoding))
    if encoding.startswith("utf"):
        assert as_device(path).name == "Пять"
    else:
        with pytest.raises(qcp.InputError, match=r"name: .*save it as UTF-8"):
            as_device(path)
    assert as_device(save("note.toml", f"# Пять\n{TEXT}".encode(encoding))).name == "lab_five"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 3", "upgrade qcp"),
        ("qubits = 5", "qubits = ", "not valid TOML"),
        ("qubits = 5", "", "missing qubits"),
        ("qubits = 5", "qubits = 4", "couplers: .*at most 3"),
        ("t1_us", "t1", "did you mean 't1_us'|unknown key 't1'"),
        ("[62, 85, 74, 91, 58]", "80e-6", "t1_us: expected 0.01 to"),
        ("[62, 85, 74, 91, 58]", "[62, 85]", "a list of 5, got 2"),
        ("[62, 85, 74, 91, 58]", "30", "twice T1, as it does on qubit 1"),
        ("[62, 85, 74, 91, 58]", "nan", "t1_us: expected"),
        ("[2, 4]]", "[2, 3]]", "listed twice"),
        ("[2, 4]]", "[2]]", "a list of pairs"),
        ("duration_ns = 48", "duration_ns = 48e-9", "gates: cz: duration_ns: expected"),
        ("duration_ns = 48, ", "", "cz: missing duration_ns"),
        ("0.008", "8", "error: expected 0 to 1"),
        ("cz =", "czz =", "did you mean 'cz'"),
        ("cz =", "# cz =", "the couplers need a gate"),
        ("measure =", "# measure =", "missing measure"),
        ("reset = { duration_ns = 1200 }", "reset = 1200", "a table such as"),
        ("reset =", "dt_ns = 1\nreset =", "dt_ns belongs at the top"),
        ('"lab_five"', '"a\\u001b[2J"', "name: expected"),
        ("version = 1", 'feed_forward = "no"', "true or false"),
        ("version = 1", 'feed_forward = "rotations"', "conditions the gate r"),
        ("version = 1", "mid_circuit_measurement = 1", "true or false"),
    ],
)
def test_a_mistake_in_the_file_is_named(save, old, new, cause):
    assert old in TEXT
    with pytest.raises(qcp.InputError, match=f"chip.toml: .*({cause})"):
        as_device(save("chip.toml", TEXT.replace(old, new)))


@pytest.mark.parametrize(
    ("backend", "cause"),
    [
        ("missing.toml", "missing.toml"),
        ("chip.yaml", "ends in .toml"),
        (Target(), "a Target needs"),
    ],
)
def test_what_describes_no_chip_is_refused(backend, cause):
    with pytest.raises(qcp.InputError, match=cause):
        as_device(backend)

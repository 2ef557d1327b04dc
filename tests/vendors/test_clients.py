"""The round trips through the clients of Quantinuum, IonQ and IQM. `make vendors` runs them."""

import json
import subprocess
from pathlib import Path

import pytest

import qcp
from tests.vendors.cases import CASES, CLIENTS_PYTHON, Case

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CLIENTS_PYTHON, reason="needs the clients; run `make vendors`"),
]
# Its 71 qubits are more than Quantinuum's H2 has, or the chip below.
NARROW = [case for case in CASES if case != Case("deferred", 70)]
# A grid of 4 × 5 qubits, with the gates and the feed-forward of IQM's machines.
COUPLERS = [[q, q + 1] for q in range(20) if q % 5 < 4] + [[q, q + 5] for q in range(15)]
CHIP = f"""
qubits = 20
couplers = {COUPLERS}
feed_forward = "rotations"
[gates]
r = {{ duration_ns = 20 }}
cz = {{ duration_ns = 40 }}
measure = {{ duration_ns = 500 }}
reset = {{ duration_ns = 900 }}
"""


@pytest.fixture(scope="module")
def client():
    """Give a circuit to a client, and get what its service returns and what it makes of that."""
    command, root = [CLIENTS_PYTHON, "-m", "tests.vendors.clients"], Path(__file__).parents[2]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, cwd=root) as process:

        def ask(name, **request):
            print(json.dumps({"client": name, **request}), file=process.stdin, flush=True)
            reply = json.loads(process.stdout.readline())
            assert "error" not in reply, reply["error"]
            return reply["results"]

        yield ask


def assert_found(folder, results, case):
    for result in results:
        (saved := folder / "result.json").write_text(json.dumps(result))
        assert qcp.locate(folder, saved).change_point == case.hidden


@pytest.mark.parametrize("case", NARROW, ids=str)
def test_quantinuum(tmp_path, client, case):
    text = case.filled_template(tmp_path, "qasm2")
    assert_found(tmp_path, client("quantinuum", text=text, shots=case.shots), case)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_ionq(tmp_path, client, case):
    text = case.filled_template(tmp_path, "qasm2")
    assert_found(tmp_path, client("ionq", text=text, shots=case.shots), case)


@pytest.mark.parametrize("case", NARROW, ids=str)
def test_iqm(tmp_path, save, client, case):
    format, chip = "qasm3" if case == Case("online", 3) else "qasm2", save("chip.toml", CHIP)
    text = case.exported(tmp_path / "out", format, backend=chip, uses=case.uses).read_text()
    results = client("iqm", text=text, shots=case.shots, qubits=20, couplers=COUPLERS)
    assert_found(tmp_path / "out", results, case)

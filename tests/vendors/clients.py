"""The clients of Quantinuum, IonQ and IQM, offline. It runs in their environment, without qcp.

Each client checks a circuit and turns it into what it would send. Aer runs that, and the client
makes a result of the shots. For each line of JSON that comes in, one with the results goes out.

The first call to IonQ's or IQM's client takes about a minute. IQM's builds the noise models of its
fake devices on import, and Qiskit's `transpile` imports it as a plugin.
"""

import json
import socket
import sys
import traceback
import uuid

import numpy as np
from qiskit import QuantumCircuit, qasm2, qasm3, transpile
from qiskit.circuit.library import CZGate, RGate

from tests.vendors.replay import Replay, replay_pytket, simulator


def quantinuum(text, shots):
    from pytket.extensions.quantinuum import QuantinuumAPIOffline, QuantinuumBackend
    from pytket.extensions.quantinuum.backends.quantinuum import _convert_result
    from pytket.qasm import circuit_from_qasm_str
    from pytket.qir import pytket_to_qir

    backend = QuantinuumBackend("H2-1", api_handler=QuantinuumAPIOffline())
    circuit = backend.get_compiled_circuit(circuit_from_qasm_str(text), optimisation_level=1)
    assert backend.valid_circuit(circuit)
    # This is what is sent, and it refuses a register that is too wide.
    pytket_to_qir(circuit)
    columns = replay_pytket(circuit, shots)
    # The service gives each register as text, with bit 0 on the right.
    returned = {
        register.name: [
            "".join(str(columns[bit][shot]) for bit in reversed(register.to_list()))
            for shot in range(shots)
        ]
        for register in circuit.c_registers
    }
    return [{"status": "completed", "results": returned}, _convert_result(returned).to_dict()]


class IonQService:
    """What `IonQJob` asks of its HTTP client, answered here."""

    def submit_job(self, job):
        from qiskit_ionq.helpers import qiskit_to_ionq

        self._sent = json.loads(qiskit_to_ionq(job.circuit, job.backend(), job._passed_args))
        is_dynamic = self._sent["type"] == "ionq.qasm3.v1"
        run = self._by_register if is_dynamic else self._by_qubit
        self.returned = run(self._sent["input"], self._sent["shots"])
        return {"id": "job"}

    def retrieve_job(self, _):
        from qiskit_ionq.constants import ResultFormat

        results = {name: {"url": name} for name in ("shots", "probabilities")}
        results[ResultFormat.SHOTS_V2] = {"id": "shots"}
        return self._sent | {"id": "job", "status": "completed", "results": results}

    def get_results(self, results_url, **_):
        shots = self.returned
        shares = {key: shots.count(key) / len(shots) for key in shots}
        return shots if results_url == "shots" else shares

    def get_artifact(self, *_, **__):
        return self.returned

    @staticmethod
    def _by_qubit(program, shots):
        """A list of gates has no measurements. Every qubit is read, and a shot is a number."""
        circuit = QuantumCircuit(program["qubits"])
        for gate in program["circuit"]:
            name = {"v": "sx", "vi": "sxdg", "si": "sdg", "ti": "tdg"}.get(
                gate["gate"], gate["gate"]
            )
            controls, angles = (
                gate.get("controls", []),
                [gate["rotation"]] if "rotation" in gate else [],
            )
            getattr(circuit, "c" * len(controls) + name)(*angles, *controls, *gate["targets"])
        circuit.measure_all()
        job = simulator(circuit.num_qubits).run(circuit, shots=shots, memory=True)
        return [str(int(key, 2)) for key in job.result().get_memory()]

    @staticmethod
    def _by_register(program, shots):
        circuit = qasm3.loads(program["data"])
        job = simulator(circuit.num_qubits).run(circuit, shots=shots, memory=True)
        names, rows = [register.name for register in circuit.cregs], []
        for key in job.result().get_memory():
            bits = ([int(bit) for bit in part] for part in key[::-1].split())
            rows.append({"registers": dict(zip(names, bits, strict=True))})
        return {"shots": rows}


def ionq(text, shots):
    from qiskit_ionq.ionq_backend import IonQBackend
    from qiskit_ionq.ionq_job import IonQJob

    circuit = qasm2.loads(text).decompose("use_*")
    # The subclasses would ask the service for the number of qubits.
    backend = IonQBackend(
        provider=None,
        name="ionq_qpu",
        description="offline",
        gateset="qis",
        num_qubits=circuit.num_qubits,
        simulator=False,
    )
    gates = ["rx", "ry", "rz", "x", "h", "cx", "cz"]
    native = transpile(circuit, basis_gates=gates, optimization_level=0)
    service = IonQService()
    job = IonQJob(backend, None, service, native, {"shots": shots, "memory": True})
    job.submit()
    return [service.returned, job.result().to_dict()]


def iqm(text, shots, qubits, couplers):
    from iqm.iqm_client import DynamicQuantumArchitecture, GateImplementationInfo, GateInfo
    from iqm.iqm_client.validation import validate_circuit_instructions
    from iqm.pulse import Circuit
    from iqm.qiskit_iqm import IQMJob
    from iqm.qiskit_iqm.qiskit_to_iqm import serialize_instructions

    names = {qubit: f"QB{qubit + 1}" for qubit in range(qubits)}
    loci = {gate: [(name,) for name in names.values()] for gate in ("prx", "cc_prx", "measure")}
    loci["cz"] = [(names[first], names[second]) for first, second in couplers]
    gates = {
        gate: GateInfo(
            implementations={"any": GateImplementationInfo(loci=where)},
            default_implementation="any",
            override_default_implementation={},
        )
        for gate, where in loci.items()
    }
    chip = DynamicQuantumArchitecture(
        calibration_set_id=uuid.UUID(int=0),
        qubits=list(names.values()),
        computational_resonators=[],
        gates=gates,
    )
    loaded = (qasm2 if text.startswith("OPENQASM 2") else qasm3).loads(text)
    circuit = Circuit(name="circuit", instructions=tuple(serialize_instructions(loaded, names)))
    validate_circuit_instructions(chip, [circuit])

    replay = Replay()
    for step in circuit.instructions:
        if step.name in ("prx", "cc_prx"):
            when = (step.args["feedback_key"], 1) if step.name == "cc_prx" else None
            replay.gate(RGate(step.args["angle"], step.args["phase"]).to_matrix(), step.locus, when)
        elif step.name == "cz":
            replay.gate(CZGate().to_matrix(), step.locus)
        elif step.name == "measure":
            replay.measure(*step.locus, step.args["key"])
        elif step.name == "reset":
            replay.reset(*step.locus)
        else:
            assert step.name in ("barrier", "delay"), step.name
    returned = {key: np.c_[column].tolist() for key, column in replay.run(shots).items()}
    ((_, _, counts),) = IQMJob._iqm_format_results([returned], [circuit], shots, True)
    return [returned, dict(counts)]


def _refuse(*_, **__):
    raise RuntimeError("this check is offline")


if __name__ == "__main__":
    socket.getaddrinfo = socket.socket.connect = _refuse
    for line in sys.stdin:
        request = json.loads(line)
        client = {"quantinuum": quantinuum, "ionq": ionq, "iqm": iqm}[request.pop("client")]
        try:
            reply = json.dumps({"results": client(**request)})
        except Exception:
            reply = json.dumps({"error": traceback.format_exc()})
        print(reply, flush=True)

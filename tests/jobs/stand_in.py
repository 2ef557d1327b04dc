"""IBM's service, in this process.

The sampler, the backend, the jobs and their decoders are the client's own. Only what lies behind
its HTTP calls is replaced, so that requests and results pass through the real wire formats.
"""

from datetime import UTC, datetime, timedelta

import numpy as np
from ibm_quantum_schemas.common.tensor import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import models
from qiskit.circuit import Measure
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

DEVICE, INSTANCE, TOKEN = "ibm_stand_in", "crn:stand-in", "secret-stand-in-token"


class Server:
    """Keeps jobs, and runs them on an ideal simulator.

    Attributes:
        before_accepting, after_accepting: Exceptions to raise, by the number of the request.
        offline: Whether to fail every request about jobs.
        unlisted: How many more searches come back empty.
        properties: The calibration to serve, if not the fake device's.
        configuration: The entries that a refresh finds changed, as IBM's JSON has them.
        simulate: From a circuit, its shots and the job's name to each shot's key, in time order.
    """

    def __init__(self):
        self._instance, self.token, self.fake = INSTANCE, TOKEN, FakeManilaV2()
        self.jobs, self.requests, self.downloads = {}, 0, 0
        self.before_accepting, self.after_accepting = {}, {}
        self.offline, self.unlisted, self.simulate = False, 0, self._on_aer
        self.properties, self._circuits, self._accepted = None, 0, 0
        self.configuration = {}

    def set_state(self, name, status, reason=None):
        self.jobs[name]["state"] = {"status": status, "reason": reason}

    def finish(self):
        for name, job in self.jobs.items():
            if job["state"]["status"] in ("Queued", "Running"):
                self.set_state(name, "Completed")

    def backend_configuration(self, name, **_):
        stated = self.fake._load_json(self.fake.conf_filename)
        return stated | {"backend_name": name} | self.configuration

    def program(self, name):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS["v2.0"]
        return converter.decoder(converter.model.model_validate(self.jobs[name]["params"]))[0]

    def program_run(self, program_id, backend_name, params, job_tags, private=False, **_):
        self._answer()
        self.requests += 1
        if self.requests in self.before_accepting:
            raise self.before_accepting[self.requests]
        name = f"job-{self._accepted + 1}"
        self._accepted += 1
        self.jobs[name] = {
            "id": name,
            "backend": backend_name,
            "program": {"id": program_id},
            "params": params,
            "tags": job_tags,
            "private": private,
            "state": {"status": "Queued"},
        }
        if self.requests in self.after_accepting:
            raise self.after_accepting[self.requests]
        return self.jobs[name]

    def job_get(self, job_id, **_):
        self._answer()
        if job_id not in self.jobs:
            raise RequestsApiError("no such job", 404)
        return self.jobs[job_id]

    def job_cancel(self, job_id):
        self.set_state(self.job_get(job_id)["id"], "Cancelled")

    def jobs_get(self, job_tags, **_):
        self._answer()
        self.unlisted -= 1
        found = [job for job in self.jobs.values() if set(job_tags) <= set(job["tags"])]
        found = [] if self.unlisted >= 0 else found
        return {"jobs": found, "count": len(found)}

    def job_results(self, job_id):
        job = self.jobs[job_id]
        if job["state"]["status"] != "Completed" or (job["private"] and job.get("read")):
            return ""
        job["read"] = True
        self.downloads += 1
        program, items = self.program(job_id), []
        for item in program.items:
            memory = self.simulate(item.circuit, program.shots, job_id)
            bits = np.array([[bit == "1" for bit in key[::-1]] for key in memory])
            results = {"c": CompressedTensorModel.from_numpy(bits)}
            items.append({"results": results, "metadata": {}})
        sent = self.jobs[job_id]["params"]["quantum_program"]
        minutes = int(job_id.removeprefix("job-"))
        start = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=minutes)
        span = {"start": start, "stop": start + timedelta(seconds=10), "parts": []}
        return models.QuantumProgramResultModel(
            data=items,
            metadata={"chunk_timing": [span]},
            passthrough_data=sent["passthrough_data"],
            semantic_role=sent["semantic_role"],
        ).model_dump_json()

    def backend_properties(self, *_, **__):
        return self.properties or self.fake.properties().to_dict()

    def backend_status(self, name):
        state = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": name, "backend_version": "1.0.0", **state}

    def cloud_usage(self):
        return {}

    def _on_aer(self, circuit, shots, _):
        self._circuits += 1
        options = {"shots": shots, "memory": True, "seed_simulator": self._circuits << 32}
        circuit = circuit.copy()
        for index, part in enumerate(circuit.data):
            if part.name == "measure_2":
                circuit.data[index] = part.replace(operation=Measure())
        return AerSimulator().run(circuit, **options).result().get_memory()

    def _answer(self):
        if self.offline:
            raise RequestsApiError("the service is down", 503)


class Account(QiskitRuntimeService):
    """The real client, which opens no connection and reads no saved account."""

    def __new__(cls, server):
        return object.__new__(cls)

    def __init__(self, server):
        self._channel, self._backend_instance_groups = "ibm_quantum_platform", []
        self._active_api_client, self._api_clients = server, {INSTANCE: server}
        configuration = server.fake.configuration()
        configuration.backend_name = DEVICE
        self._device = IBMBackend(configuration, self, server, INSTANCE)

    def backend(self, name=DEVICE, **_):
        if name != DEVICE:
            raise LookupError(f"no device {name}")
        return self._device

    def _create_backend_obj(self, *_, **__):
        return self._device


def install(monkeypatch):
    """Make a new stand-in the saved account, with jobs of at most 100 executions and no waits."""
    server = Server()
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: Account(server))
    monkeypatch.setattr("qcp.devices.job_limits.MAX_EXECUTIONS", 100)
    monkeypatch.setattr("qcp.jobs.service.SETTLE_SECONDS", 0)
    monkeypatch.setattr("qcp.jobs.waiting.POLL_SECONDS", 0)
    return server

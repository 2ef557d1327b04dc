"""One record of shots in each vendor's format, written by its library where that installs."""

import dataclasses
import io
import json
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

# Three bits that differ in their probabilities, so that any other order of them shows.
BITS = (np.random.default_rng(1).random((60, 3)) < [0.2, 0.5, 0.8]).astype(np.uint8)
KEYS = ["".join(map(str, row[::-1])) for row in BITS]
RAN = datetime(2026, 3, 4, 9, tzinfo=UTC)


def ibm_json(result):
    """As docs/guides/shots.md says."""
    from qiskit_ibm_runtime import RuntimeEncoder

    def plain(value):
        return vars(value) if dataclasses.is_dataclass(value) else RuntimeEncoder().default(value)

    return json.dumps(result, default=plain)


def executor_download(items, version="2_0", ran=RAN, passthrough=None):
    """The JSON that the service returns, with a time that states no zone."""
    from importlib import import_module

    models = import_module(f"ibm_quantum_schemas.executor.version_{version}.models")
    tensor = getattr(models, "CompressedTensorModel", None) or models.TensorModel
    naive = ran.replace(tzinfo=None)
    data = [
        {
            "results": {name: tensor.from_numpy(array) for name, array in item.items()},
            "metadata": None if version == "0_1" else {},
        }
        for item in items
    ]
    timing = {"chunk_timing": [{"start": naive, "stop": naive, "parts": []}]}
    more = {"passthrough_data": passthrough} if passthrough else {}
    return models.QuantumProgramResultModel(data=data, metadata=timing, **more).model_dump_json()


def sampler_result(*arrays, ran=RAN, randomizations=0):
    """What the default `Sampler` makes of an executor's download, with the client's own code."""
    from qiskit_ibm_runtime.decoders.executor.decoder import ExecutorResultDecoder
    from qiskit_ibm_runtime.decoders.executor_sampler.post_processor_v0_1 import (
        sampler_v2_post_processor_v0_1,
    )

    settings = {"twirling": bool(randomizations), "meas_type": "classified"}
    passthrough = {"post_processor": settings | {"shots": 1, "options": {}}}
    items = [{"c": np.asarray(array, bool)} for array in arrays]
    download = executor_download(items, ran=ran, passthrough=passthrough)
    return sampler_v2_post_processor_v0_1(ExecutorResultDecoder.decode(download))


def ibm_rest(bits=BITS):
    samples = [hex(key) for key in (bits @ (1 << np.arange(bits.shape[1]))).tolist()]
    data = {"c": {"samples": samples, "num_bits": bits.shape[1]}}
    span = [{"date": "2026-03-04T09:00:00"}, {"date": "2026-03-04T09:00:02"}, {}]
    metadata = {"execution": {"execution_spans": [span]}, "version": 2}
    return json.dumps({"results": [{"data": data, "metadata": {}}], "metadata": metadata})


def _braket_task():
    from braket.task_result import TaskMetadata

    times = {"createdAt": "2026-03-01T00:00:00.000Z", "endedAt": "2026-03-04T09:00:00.000Z"}
    return TaskMetadata(id="task", shots=len(BITS), deviceId="device", **times)


def braket_gates(bits=BITS):
    from braket.task_result import AdditionalMetadata, GateModelTaskResult

    return GateModelTaskResult(
        measurements=bits.tolist(),
        measuredQubits=list(range(bits.shape[1])),
        taskMetadata=_braket_task(),
        additionalMetadata=AdditionalMetadata(),
    )


def braket_analog(post=BITS, pre=None, failed=()):
    from braket.task_result import AnalogHamiltonianSimulationTaskResult

    pre = np.ones_like(post) if pre is None else pre
    shots = [
        {
            "shotMetadata": {"shotStatus": "Success"},
            "shotResult": {"preSequence": before, "postSequence": after},
        }
        for before, after in zip(pre.tolist(), post.tolist(), strict=True)
    ]
    for shot in failed:
        shots[shot] = {"shotMetadata": {"shotStatus": "Failure"}, "shotResult": {}}
    return AnalogHamiltonianSimulationTaskResult(taskMetadata=_braket_task(), measurements=shots)


def cirq_result(bits=BITS, **parameters):
    import cirq

    records = {"m": bits[:, None, :2], "n": bits[:, None, 2:]}
    return cirq.ResultDict(params=cirq.ParamResolver(parameters), records=records)


def cirq_json(result):
    import cirq

    return cirq.to_json(result)


def pytket_result(bits=BITS):
    """With the highest bit first, as Quantinuum's backend lists them."""
    from pytket import Bit
    from pytket.backends.backendresult import BackendResult
    from pytket.utils.outcomearray import OutcomeArray

    names = [Bit("c", bit) for bit in reversed(range(bits.shape[1]))]
    return BackendResult(c_bits=names, shots=OutcomeArray.from_readouts(bits[:, ::-1]))


def quantinuum(bits=BITS):
    keys = ["".join(map(str, row[::-1])) for row in bits]
    registers = {"a": [key[-2:] for key in keys], "b": [key[:-2] for key in keys]}
    job = {"status": "completed", "result-date": "2026-03-04T09:00:00", "results": registers}
    return json.dumps(job)


def ionq(bits=BITS):
    return json.dumps([str(key) for key in bits @ (1 << np.arange(bits.shape[1]))])


def ionq_registers(bits=BITS):
    shots = [{"registers": {"a": row[:2], "b": row[2:]}} for row in bits.tolist()]
    return json.dumps({"shots": shots})


def iqm(*circuits):
    """The keys are "register_width_number_bit". The second register is listed first."""

    def measurements(bits):
        width = bits.shape[1] - 1
        keys = {"a_1_1_0": width} | {f"z_{width}_0_{bit}": bit for bit in reversed(range(width))}
        return {key: bits[:, [bit]].tolist() for key, bit in keys.items()}

    return json.dumps([measurements(bits) for bits in circuits or [BITS]])


def stim_file(form, bits=BITS, **kinds):
    import stim

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "shots")
        kinds = kinds or {"num_detectors": bits.shape[1]}
        stim.write_shot_data_file(data=bits == 1, path=str(path), format=form, **kinds)
        return path.read_bytes()


def hdf5(**datasets):
    import h5py

    with h5py.File(content := io.BytesIO(), "w") as file:
        for path, values in datasets.items():
            file[path] = values
    return content.getvalue()


# For each name of a file: what writes BITS into it, the format that it is read as, and its time.
FILES = {
    "sampler.json": (lambda: ibm_json(sampler_result(BITS)), "a sampler's result", RAN),
    "rest.json": (ibm_rest, "a download from IBM's REST API", RAN),
    "executor.json": (
        lambda: executor_download([{"c": BITS == 1}]),
        "an IBM executor's result",
        RAN,
    ),
    "uncompressed.json": (
        lambda: executor_download([{"c": BITS == 1}], "0_1"),
        "an IBM executor's result",
        RAN,
    ),
    "braket.json": (lambda: braket_gates().json(), "a Braket result", RAN),
    "analog.json": (lambda: braket_analog().json(), "a Braket analog result", RAN),
    "cirq.json": (lambda: cirq_json(cirq_result()), "a Cirq result", None),
    "pytket.json": (lambda: json.dumps(pytket_result().to_dict()), "a pytket result", None),
    "quantinuum.json": (quantinuum, "a Quantinuum job", RAN),
    "ionq.json": (ionq, "IonQ's shots in decimal", None),
    "registers.json": (ionq_registers, "IonQ's shots by register", None),
    "iqm.json": (iqm, "IQM's measurements", None),
    "stim.01": (lambda: stim_file("01"), "Stim's 01", None),
    "stim.b8": (lambda: stim_file("b8"), "Stim's b8", None),
    "stim.dets": (lambda: stim_file("dets"), "Stim's dets", None),
    "states.h5": (lambda: hdf5(state=BITS), "named arrays", None),
}


def written(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path

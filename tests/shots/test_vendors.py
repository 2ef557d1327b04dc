"""Each vendor's format gives back the bits that went into it, or a clear error."""

import base64
import gzip
import io
import json
import re
import tracemalloc
import warnings
import zlib
from contextlib import suppress
from datetime import timedelta
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcp
from qcp.errors import InputError, QcpWarning
from qcp.shots.read import read_batches, read_circuits, read_shots
from qcp.shots.shots import ShotOptions, joined
from tests.shots import results
from tests.shots.results import BITS, FILES, KEYS, RAN, written

TEXT_FILES = [name for name in FILES if not name.endswith((".b8", ".h5"))]


@cache
def content_of(name):
    content = FILES[name][0]()
    return content.encode() if isinstance(content, str) else content


def read(source, **options):
    return read_shots(source, None, ShotOptions(**options))


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_its_bits_and_its_time_to_every_command(name, tmp_path):
    _, format, ran = FILES[name]
    path, width = written(tmp_path, name, content_of(name)), 3 if "b8" in name else None
    with path.open("rb") as stream:
        watched = joined(list(read_batches(stream, ShotOptions(expected_width=3), path)))
    (circuit,) = read_circuits(path, ShotOptions(width=width))
    for shots in (read(path, width=width), watched, circuit):
        assert np.array_equal(shots.bits(), BITS)
        assert (shots.layout.format, shots.time(0)) == ((format,), ran and ran.isoformat())


@pytest.mark.parametrize("name", TEXT_FILES)
def test_text_as_windows_saves_it(name, tmp_path):
    text = content_of(name).decode().replace("\n", "\r\n")
    for content in (text.encode("utf-8-sig"), text.encode("utf-16"), gzip.compress(text.encode())):
        assert np.array_equal(read(written(tmp_path, name.upper(), content)).bits(), BITS)


def test_the_libraries_objects_are_read_as_their_files_are():
    from qiskit_ibm_runtime.decoders.executor.decoder import ExecutorResultDecoder

    executor = ExecutorResultDecoder.decode(content_of("executor.json").decode())
    timed = [
        executor,
        results.sampler_result(BITS),
        results.braket_gates(),
        results.braket_analog(),
    ]
    for source in (*timed, executor[0], results.cirq_result(), results.pytket_result()):
        assert np.array_equal(read(source).bits(), BITS)
    assert {read(source).time(0) for source in timed} == {RAN.isoformat()}
    assert np.array_equal(read([results.pytket_result()]).bits(), BITS)
    saved = {"data": [dict(item) for item in executor], "metadata": executor.metadata}
    assert read(json.loads(results.ibm_json(saved))).time(0) == RAN.isoformat()


@pytest.mark.slow
@pytest.mark.parametrize("twirled", [False, True])
def test_the_manuals_way_to_save_works_with_the_real_client(twirled, tmp_path, monkeypatch):
    from qiskit import QuantumCircuit
    from qiskit_aer import AerSimulator
    from qiskit_ibm_runtime import Sampler
    from samplomatic.quantum_program import ChunkSpan

    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.measure_all()
    sampler = Sampler(AerSimulator())
    sampler.options.twirling.enable_measure = twirled
    result = sampler.run([circuit], shots=128).result()
    # Only a device records when it ran.
    result.metadata["executor"].chunk_timing.append(ChunkSpan(RAN, RAN, []))
    guide = (Path(qcp.__file__).parent.parent / "docs/guides/shots.md").read_text(encoding="utf-8")
    (recipe,) = (
        code for code in re.findall(r"```python\n(.*?)```", guide, re.S) if "def save" in code
    )
    monkeypatch.chdir(tmp_path)
    exec(recipe, names := {})
    names["save"](result, "job.json")
    shots = read("job.json")
    assert shots.bits().tolist() == [[1, 0]] * 128 and shots.time(0) == RAN.isoformat()
    assert shots.jobs[0].randomizations == (2 if twirled else 1)


def test_jobs_of_the_default_sampler_are_put_in_order_so_that_a_rise_stays_one():
    draws = np.random.default_rng(2).random((2, 1000, 1))
    early = results.sampler_result(draws[0] < 0.1)
    late = results.sampler_result(draws[1] < 0.4, ran=RAN + timedelta(hours=1))
    with pytest.warns(QcpWarning, match="not given oldest first"):
        (change,) = qcp.scan([late, early]).changes
    assert change.after[0] > change.before[0] and change.time == "2026-03-04T10:00:00+00:00"


def test_an_executors_flips_are_undone_and_its_randomizations_take_turns(tmp_path):
    true = BITS.reshape(4, 15, 3) == 1
    flips = np.random.default_rng(3).random((4, 1, 3)) < 0.5
    item = {"c": true ^ flips, "measurement_flips.c": flips, "pauli_signs": flips[:, 0]}
    np.savez(tmp_path / "item.npz", **item)
    download = written(tmp_path, "job.json", results.executor_download([item]))
    for source in (tmp_path / "item.npz", download):
        shots = read(source)
        assert np.array_equal(shots.bits(), true.transpose(1, 0, 2).reshape(-1, 3))
        assert (shots.jobs[0].randomizations, shots.layout.unused) == (4, ("pauli_signs",))
    assert read(download, randomizations=1).width == 12
    with pytest.warns(QcpWarning, match="without twirling"):
        read(download, expected_width=3)


def test_an_axis_of_randomizations_is_never_guessed_among_several():
    true = BITS.reshape(2, 3, 10, 3) == 1
    item = {"c": true, "measurement_flips.c": np.zeros((2, 3, 1, 3), bool)}
    with pytest.raises(InputError, match="may be randomizations or sets of parameters"):
        read(item)
    shots = read(item, randomizations=3)
    assert np.array_equal(shots.bits()[:, 3:], true[1].transpose(1, 0, 2).reshape(-1, 3))
    with pytest.raises(InputError, match="no axis of 7"):
        read(item, randomizations=7)
    # The sampler has its randomizations first, and its result agrees with its download.
    from_sampler = read(results.sampler_result(true, randomizations=2))
    assert np.array_equal(from_sampler.bits(), read(item, randomizations=2).bits())


def test_braket_names_failed_shots_and_empty_sites():
    with pytest.warns(QcpWarning, match="2 failed shots"):
        shots = read(results.braket_analog(failed=[0, 5]))
    assert np.array_equal(shots.bits(), np.delete(BITS, [0, 5], axis=0))
    loaded = results.braket_analog(pre=1 - BITS)
    with pytest.warns(QcpWarning, match="could be shots: 'pre'"):
        assert read(loaded).layout.unread == ("pre",)
    assert np.array_equal(read(loaded, register="pre").bits(), 1 - BITS)


def test_different_circuits_are_never_taken_for_jobs():
    sweep = [results.cirq_result(BITS, t=0.5), results.cirq_result(1 - BITS, t=1.5)]
    executables = [
        {"measurements": b.tolist(), "measuredQubits": [0, 1, 2]} for b in (BITS, 1 - BITS)
    ]
    for source in (
        sweep,
        json.loads(results.cirq_json(sweep)),
        json.loads(results.iqm(BITS, 1 - BITS)),
        {"status": "ready", "measurements": json.loads(results.iqm(BITS, 1 - BITS))},
        {"programResults": [{"executableResults": executables}]},
    ):
        assert np.array_equal(read(source).bits(), np.hstack([BITS, 1 - BITS]))
    assert len(read([results.cirq_result(BITS), results.cirq_result(1 - BITS)]).jobs) == 2


def test_results_without_shots_are_refused():
    from collections import Counter

    from pytket.backends.backendresult import BackendResult
    from pytket.utils.outcomearray import OutcomeArray

    counts = BackendResult(counts=Counter({OutcomeArray.from_readouts([[0, 1]]): 5}))
    for source in (counts, counts.to_dict(), {"measuredQubits": [0]}):
        with pytest.raises(InputError, match="no order"):
            read(source)
    with pytest.raises(InputError, match="expected 0s and 1s"):
        read(json.loads(results.cirq_json(results.cirq_result(2 * BITS))))
    with pytest.raises(InputError, match="in other files"):
        read({"programResults": ["programs/0/results.json"]})


def test_stim(tmp_path):
    events = results.stim_file("dets", num_detectors=2, num_observables=1)
    shots = read(written(tmp_path, "any.txt", events))
    assert shots.names == ("D0", "D1", "L0") and np.array_equal(shots.bits(), BITS)
    assert read(tmp_path / "any.txt", width=5).names == ("D0", "D1", "D2", "D3", "L0")
    # A detector that never fires in one file is 0 there.
    quiet = written(tmp_path, "quiet.dets", "shot L0\nshot D0\n")
    assert read([tmp_path / "any.txt", quiet]).bits()[-2:].tolist() == [[0, 0, 1], [1, 0, 0]]
    assert read(written(tmp_path, "ones.01", "110\n100\n")).bits().tolist() == [
        [1, 1, 0],
        [1, 0, 0],
    ]
    packed = written(tmp_path, "a.b8", content_of("stim.b8"))
    for options, message in [
        ({}, "--width"),
        ({"width": 2}, "1s beyond"),
        ({"width": 52}, "whole"),
    ]:
        with pytest.raises(InputError, match=message):
            read(packed, **options)
    with pytest.raises(InputError, match="stim convert"):
        read(written(tmp_path, "a.hits", results.stim_file("hits")))


@pytest.mark.slow
def test_hdf5_with_groups_text_and_times(tmp_path):
    datasets = {"run/memory": KEYS, "run/time": np.arange(60.0), "gain": np.full((60, 2), 0.5)}
    shots = read(written(tmp_path, "a.h5", results.hdf5(**datasets)))
    assert np.array_equal(shots.bits(), BITS) and shots.time(7) == 7
    assert (shots.layout.bits, shots.layout.unused) == (("run/memory",), ("gain",))


@pytest.mark.slow
def test_matlabs_hdf5_has_its_axes_reversed(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["states"] = BITS.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(read(path).bits(), BITS)


@pytest.mark.slow
def test_hdf5_leads_to_no_other_file(tmp_path):
    other = written(tmp_path, "other.h5", results.hdf5(state=1 - BITS))
    raw = written(tmp_path, "raw", (1 - BITS).tobytes())
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(str(other), "state")
        file["alias"] = h5py.SoftLink("/linked")
        file.create_dataset("stored", BITS.shape, "u1", external=[(str(raw), 0, BITS.size)])
        layout = h5py.VirtualLayout(BITS.shape, "u1")
        layout[:] = h5py.VirtualSource(str(other), "state", BITS.shape)
        file.create_virtual_dataset("virtual", layout)
    with pytest.raises(InputError, match="none in another file"):
        read(path)
    with h5py.File(path, "a") as file:
        file["state"] = BITS
    with pytest.warns(QcpWarning, match="'linked', 'stored', 'virtual'"):
        assert np.array_equal(read(path).bits(), BITS)


def huge_files():
    """Small files that state a huge shape."""
    zeros = base64.b64encode(zlib.compress(bytes(10**6))).decode()

    def executor(shape):
        tensor = {"data": zeros, "shape": shape, "dtype": "bool"}
        data = [{"results": {"c": tensor}}]
        return json.dumps(
            {"schema_version": "v2.0", "data": data, "metadata": {"chunk_timing": []}}
        )

    record = {"packed_digits": "00", "binary": True, "shape": [10**9, 1, 10**3]}
    with h5py.File(sparse := io.BytesIO(), "w") as file:
        file.create_dataset("state", (10**6, 10**6), "u1", chunks=(100, 100))
    with h5py.File(packed := io.BytesIO(), "w") as file:
        state = file.create_dataset("state", (300, 10**6), "u1", chunks=(1, 10**6), compression=1)
        for row in range(300):
            state.id.write_direct_chunk((row, 0), base64.b64decode(zeros))
    return [
        ("a.json", executor([10**9, 8]), "limit"),
        ("a.json", executor([10**12, 0, 8]), "without any shots"),
        ("a.json", executor([8, 8]), "do not fit"),
        ("a.json", json.dumps({"params": {"param_dict": []}, "records": {"m": record}}), "limit"),
        ("a.json", json.dumps({"c_999999999_0_0": [[0], [1]]}), "does not name a bit"),
        (
            "a.json",
            results.ibm_rest().replace('"num_bits": 3', '"num_bits": 999999999'),
            "expected 1 to 10,000",
        ),
        ("a.dets", "shot D999999999\n", "not an event"),
        ("a.dets", "shot\n" * 210_000 + "shot D9999\n", "limit"),
        ("a.h5", sparse.getvalue(), "never written"),
        ("a.h5", packed.getvalue(), "limit"),
    ]


@pytest.mark.slow
def test_a_stated_shape_is_checked_before_it_is_allocated(tmp_path):
    for name, content, message in huge_files():
        path = written(tmp_path, name, content)
        tracemalloc.start()
        with pytest.raises(InputError, match=message):
            read(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20 * 10**6, content[:60]


def damaged_json(value, random):
    """One entry somewhere in it is dropped, or replaced by a value of another kind."""
    if isinstance(value, dict | list) and value and random.random() < 0.8:
        place = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if random.random() < 0.2:
            del value[place]
        else:
            value[place] = damaged_json(value[place], random)
        return value
    return random.choice([None, -1, 0, 2, 10**30, 0.5, "", "x", "7", [], [[]], [1, [2]], {}, True])


def damaged_bytes(content, random):
    start = random.randrange(len(content))
    stop = random.choice([start + 1, start + 8, len(content)])
    return content[:start] + random.randbytes(random.choice([0, 1, 8])) + content[stop:]


def assert_shots_or_a_clear_error(path):
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore", QcpWarning)
        shots = read(path, width=3 if path.suffix == ".b8" else None)
        assert shots.bits().shape == (len(shots), len(shots.names)) and shots.layout.line()


@pytest.mark.parametrize("name", [name for name in FILES if name != "states.h5"])
@settings(max_examples=40, deadline=None, derandomize=True)
@given(random=st.randoms(use_true_random=True))
def test_a_damaged_file_gives_shots_or_a_clear_error(name, random, tmp_path_factory):
    content = content_of(name)
    if name.endswith(".json") and random.random() < 0.7:
        content = json.dumps(damaged_json(json.loads(content), random))
    else:
        content = damaged_bytes(content, random)
    assert_shots_or_a_clear_error(written(tmp_path_factory.getbasetemp(), name, content))


@pytest.mark.slow
@settings(max_examples=5, deadline=None, derandomize=True)
@given(random=st.randoms(use_true_random=True))
def test_a_damaged_hdf5_file_gives_shots_or_a_clear_error(random, tmp_path_factory):
    content = damaged_bytes(content_of("states.h5"), random)
    assert_shots_or_a_clear_error(written(tmp_path_factory.getbasetemp(), "a.h5", content))

import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qpy
from qiskit import quantum_info as qi
from qiskit.circuit import Parameter
from scipy.io import savemat

from qcp import InputError
from qcp.reading.formats.isolated import run_isolated
from qcp.reading.formats.mat import load_mat
from qcp.reading.formats.qpy import load_qpy
from qcp.reading.formats.stored import Marks, stored_channel

UNITARY = qi.random_unitary(2, seed=5).data
CHANNEL = qi.random_quantum_channel(2, rank=3, seed=5)
KRAUS = np.array(qi.Kraus(CHANNEL).data)


def written(writer, *arrays, **named):
    file = io.BytesIO()
    writer(file, *arrays, **named)
    return file.getvalue()


def as_qpy(*circuits, **options):
    return written(lambda file: qpy.dump(list(circuits), file, **options))


def pairs(array):
    return np.stack([array.real, array.imag], axis=-1).tolist()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings(read, save, encoding, newline):
    text = "Größe 2\n0;-i\ni;0\n".replace("\n", newline)
    assert np.array_equal(read(Path(save("Y.CSV", text.encode(encoding)))), read("y"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("u.NPY", written(np.save, UNITARY)),
        ("u.npy", written(np.save, np.asfortranarray(UNITARY).astype(">c16"))),
        ("u.dat", written(np.savez_compressed, U=UNITARY)),
        ("u.npz", written(np.savez, real=UNITARY.real, imag=UNITARY.imag)),
        ("u.mat", written(savemat, {"U": UNITARY, "note": "text", "n": 2}, do_compression=True)),
        ("u.txt", written(np.savetxt, UNITARY)),
        ("u.json", json.dumps(pairs(UNITARY))),
        ("u.json", json.dumps({"re": UNITARY.real.tolist(), "im": UNITARY.imag.tolist()})),
        ("u.json", json.dumps([[{"real": z.real, "imag": z.imag} for z in r] for r in UNITARY])),
        ("u.json", json.dumps({"by": "me", "unitary": UNITARY.astype(str).tolist()})),
    ],
    ids=lambda value: value if len(value) < 9 else "",
)
def test_a_unitary_in_each_format(read, save, name, content):
    assert np.array_equal(read(save(name, content))[0], UNITARY)


@pytest.mark.parametrize(
    ("template", "content"),
    [
        ("{}", written(np.save, KRAUS)),
        ("{}", written(np.savez, *KRAUS)),
        ("{}", json.dumps({"kraus": pairs(KRAUS)})),
        ("{}", written(np.savez, choi=qi.Choi(CHANNEL).data)),
        ("{}:B", written(np.savez, U=UNITARY, B=KRAUS)),
        ("kraus({})", written(np.savetxt, KRAUS.reshape(6, 2))),
        ("Choi( '{}' )", written(np.save, qi.Choi(CHANNEL).data)),
        ("superop({})", written(np.savetxt, qi.SuperOp(CHANNEL).data)),
        ("ptm({})", written(np.savetxt, qi.PTM(CHANNEL).data.real)),
        ("chi({})", written(np.save, qi.Chi(CHANNEL).data)),
        ("chi({})", written(np.save, qi.Chi(CHANNEL).data / 2)),
    ],
    ids=lambda value: value if len(value) < 15 else "",
)
def test_a_channel_in_each_form(read, gap, save, template, content):
    kraus = read(template.format(save("channel.dat", content)))
    assert len(kraus) == 3 and gap(kraus, CHANNEL) < 1e-14


def test_choi_conventions(read, refusal, gap, save):
    channel = qi.random_quantum_channel(2, 3, seed=1)
    path = save("choi.npy", written(np.save, qi.Choi(channel).data))
    assert gap(read(f"choi({path}, 2)"), channel) < 1e-14
    assert "add the input dimension" in refusal(f"choi({path})")
    swapped = qi.Choi(CHANNEL).data.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
    assert "output ⊗ input" in refusal(f"choi({save('j.npy', written(np.save, swapped))})")


def test_json_that_has_two_readings_must_be_marked(read, refusal, save):
    path = save("s.json", json.dumps(pairs(np.diag([1, 1j]))))
    assert "kraus(...) or unitary(...)" in refusal(path)
    assert np.array_equal(read(f"unitary({path})"), read("s"))
    assert len(read(f"kraus({path})")) == 2
    state = save("state.json", json.dumps(pairs(UNITARY[0])))
    assert np.array_equal(read(f"state({state})").ravel(), UNITARY[0])


def test_matlabs_ways_to_hold_kraus_operators(read):
    def from_mat(variables, **options):
        stored = load_mat(written(savemat, variables, **options), None, 99)
        return stored_channel(stored, Marks(), None).kraus

    cells = np.empty(3, dtype=object)
    cells[:] = list(KRAUS)
    numbered = {f"K{n + 1}": operator for n, operator in enumerate(KRAUS)}
    for variables in ({"K": cells}, {"K": np.moveaxis(KRAUS, 0, 2)}, {"K": KRAUS}, numbered):
        assert np.array_equal(from_mat(variables), KRAUS)
    assert np.array_equal(from_mat(numbered, format="4"), KRAUS)
    with pytest.raises(InputError, match="cell array"):
        from_mat({"K": read("phase_flip(0.5)")})


def test_qpy(read, save):
    circuit = QuantumCircuit(2, name="__import__('os').abort()")
    circuit.cp(1e-7, 0, 1)
    circuit.unitary(UNITARY, 1, label="exit()")
    assert np.array_equal(read(save("gate.QPY", as_qpy(circuit, version=13))), read(circuit))
    with pytest.raises(InputError, match="holds 2 circuits"):
        load_qpy(as_qpy(circuit, circuit))
    circuit.rz(2 * Parameter("exit(1)"), 0)
    with pytest.raises(InputError, match=r"unbound parameters \(exit\(1\)\)"):
        load_qpy(as_qpy(circuit))


@pytest.mark.parametrize("version", range(13, min(qpy.QPY_VERSION, 18) + 1))
def test_a_wide_qpy_circuit_is_refused_from_its_header(refusal, save, monkeypatch, version):
    monkeypatch.delattr("qcp.reading.formats.qpy.run_isolated")
    data = as_qpy(QuantumCircuit(156, 3, global_phase=0.1), version=version)
    assert "156 qubits are over the limit" in refusal(save("wide.qpy", data))


def test_a_damaged_qpy_file_is_refused_quietly(refusal, save, capfd):
    data = as_qpy(QuantumCircuit(1, name="gate"), version=13)
    # The number of qubits is the four bytes after the name's and the phase's sizes.
    assert "QPY" in refusal(save("gate.qpy", data[:25] + b"\xff" * 4 + data[29:]))
    assert capfd.readouterr() == ("", "")


def test_a_reader_that_crashes_is_an_error(tmp_path, monkeypatch):
    (tmp_path / "crashing.py").write_text(
        "import os\nfrom qcp.reading.formats.isolated import serve\nserve(lambda _: os.abort())"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match=r"^is damaged$"):
        run_isolated("crashing", b"", "is damaged")


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_pickles_are_never_loaded(refusal, save, tmp_path):
    objects = np.array([Touch(tmp_path / "touched")])
    for content in (written(np.save, objects), written(np.savez, objects), pickle.dumps(objects)):
        assert "never loaded" in refusal(save("gate.npy", content))
    assert not (tmp_path / "touched").exists()


def huge_header():
    header = {"descr": "<c16", "fortran_order": False, "shape": (2**20, 2**20)}
    return written(np.lib.format.write_array_header_1_0, header)


def zipped(name, content):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(name, content)

    return written(write)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (bytes(range(256)), "neither text nor"),
        (huge_header(), "more than the 4,194,304 numbers"),
        (zipped("u.npy", huge_header() + bytes(10**6)), "more than the 4,194,304 numbers"),
        (written(np.save, UNITARY)[:-1], "cut short"),
        (written(np.save, UNITARY) * 2, "more than one array"),
        (written(np.savez, UNITARY)[:-9], "damaged"),
        (written(np.savez, U0=UNITARY, U1=UNITARY), "several arrays (U0, U1); name one"),
        (zipped("xl/workbook.xml", ""), "save the sheet as CSV"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "'-v7'"),
        ('{"U": [[1, 0], [0, 1]], "U": [[0, 1], [1, 0]]}', "appears twice"),
        ('{"U": [[1, null], [0, 1]]}', "got null"),
        ('{"U":\n[[1 0]]}', "line 2 is not valid JSON"),
        ("0 " * 2048, "over the limit of 1024"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals_name_the_file_and_the_cause(refusal, save, content, message):
    text = refusal(save("gate.dat", content))
    assert "gate.dat: " in text and message in text


def test_folders_and_oversized_files_are_not_read(refusal, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(129 * 10**6)
    assert "limit of 128 MB" in refusal(tmp_path / "large.csv")
    assert "is a folder" in refusal(tmp_path)

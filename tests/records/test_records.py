"""Run records, and the reading of all three stored formats."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector

import qcp
from qcp.analysis.analyze import analyze
from qcp.errors import InputError, QcpWarning
from qcp.exports.manifest import Manifest
from qcp.jobs.collect import collect
from qcp.jobs.job_record import JobRecord
from qcp.records.document import FORMATS, Document
from qcp.records.run_record import RunRecord, check_record_path, load_report, save_report
from qcp.records.schema import Positive

# Written by release 0.1.0. They are never regenerated: every later release has to open them.
STORED = Path(__file__).parent / "version_1"
SAMPLES = sorted(Path(__file__).parent.glob("version_*/*.json"))
DOCUMENTS = {document.FORMAT: document for document in (RunRecord, JobRecord, Manifest)}
COUNTS = {"change_point_1.qasm": {"010": 20, "110": 9, "000": 21}}
READERS = {
    "run.json": load_report,
    "manifest.json": lambda path: analyze(path, COUNTS),
    "jobs.json": lambda path: collect(path).report,
}


def ran(seed=1):
    return qcp.run(qcp.design(qcp.Problem("id", "rz(2)", 2)), shots=50, seed=seed)


@pytest.mark.parametrize(
    ("problem", "kind", "settings"),
    [
        (("id", "rz(2)", 3, "geometric(0.2)"), "online", {"actual_after": "rz(1.9)"}),
        (("h", "t", 2, "minimax"), "gram", {"change_points": [0, 2]}),
        (("id", "amplitude_damping(0.9)", 2), "sdp", {}),
        ((Statevector([1, 0]), Statevector([0.6, 0.8j]), 2), "local", {}),
    ],
)
def test_a_saved_report_comes_back_whole(tmp_path, problem, kind, settings):
    problem = qcp.Problem(*problem)
    report = qcp.run(qcp.design(problem, kind), shots=50, seed=2, **settings)
    save_report(report, tmp_path / "run.json")
    loaded = load_report(str(tmp_path / "run.json"))
    assert (loaded.to_dict(), loaded.raw_counts) == (report.to_dict(), report.raw_counts)
    assert repr(loaded) == repr(report)
    assert repr(loaded.problem) == repr(problem)
    assert np.array_equal(loaded.problem.after.kraus, problem.after.kraus)
    assert loaded.problem.prior == pytest.approx(problem.prior, abs=1e-15)


def test_earlier_results_are_kept(tmp_path):
    path = tmp_path / "run.json"
    save_report(ran(1), path)
    save_report(ran(1), path)
    for seed in (2, 3):
        with pytest.warns(QcpWarning, match=f"run.{seed - 1}.json"):
            save_report(ran(seed), path)
    seeds = {found.name: load_report(found).seed for found in tmp_path.iterdir()}
    assert seeds == {"run.json": 3, "run.1.json": 1, "run.2.json": 2}


def test_other_files_are_never_replaced(tmp_path):
    (tmp_path / "notes.json").write_text('{"about": "qcp-run"}')
    shutil.copy(STORED / "jobs.json", tmp_path)
    for name in ("notes.json", "jobs.json", ".", "notes.json/run.json"):
        with pytest.raises(InputError):
            check_record_path(tmp_path / name)
    with pytest.raises(InputError, match="is not a run record that qcp may replace"):
        save_report(ran(), tmp_path / "notes.json")
    assert (tmp_path / "notes.json").read_text() == '{"about": "qcp-run"}'


def test_an_interrupted_save_leaves_nothing(tmp_path, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        save_report(ran(), tmp_path / "run.json")
    assert not list(tmp_path.iterdir())


def test_version_1_still_opens():
    stored = json.loads((STORED / "run.json").read_text())["report"]
    run, manifest, jobs = (read(STORED / name) for name, read in READERS.items())
    assert (run.counts.tolist(), run.confidence) == (stored["counts"], 0.9)
    assert (manifest.counts.tolist(), manifest.consistent) == ([[0, 29, 0, 21]], True)
    assert (jobs.change_points, jobs.shots.tolist()) == ((2,), [50])
    assert [job.state for job in collect(STORED / "jobs.json").jobs] == ["failed", "done"]
    for report in (run, manifest, jobs):
        assert qcp.bounds(report.problem).optimum == pytest.approx(report.bounds.optimum)


def within(stored, found):
    """Whether every stored entry is found again. A later release may add others."""
    if isinstance(stored, dict):
        return all(key in found and within(value, found[key]) for key, value in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(found) and all(map(within, stored, found))
    return found == (pytest.approx(stored, abs=1e-15) if isinstance(stored, float) else stored)


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_sample_opens_whole(path):
    stored = json.loads(path.read_text())
    document = DOCUMENTS[stored["format"]].read(path)
    again = json.loads(document.encoded())
    assert (stored.pop("version"), again["version"]) == (int(path.parent.name[-1]), 5)
    if stored["plan"]["decoding"].get("table", ()) is None:
        del stored["plan"]["decoding"]["table"]
        assert again["plan"]["decoding"]["rule"] == "first-flag"
    assert within(stored, again)
    assert document.plan.bounds.criterion == stored["plan"]["criterion"]
    if stored["format"] == "qcp-run":
        # The p-value belongs to the verdict, which is worked out afresh by today's test.
        del stored["report"]["p_value"]
        assert within(stored["report"], load_report(path).to_dict())


def test_a_template_of_version_1_still_locates():
    assert qcp.locate(STORED / "manifest_template.json", {"010": 56, "000": 44}).change_point == 1


def test_a_new_format_is_one_class(tmp_path, monkeypatch):
    monkeypatch.setitem(FORMATS, "qcp-trial", ("a trial", "qcp try"))

    class Trial(Document):
        FORMAT, VERSION = "qcp-trial", 2
        shots: Positive

        @classmethod
        def migrated(cls, content, version):
            return content | {"shots": content.get("runs")}

    path = tmp_path / "trial.json"
    Trial(shots=3).write(path)
    assert Trial.is_at(path) and Trial.read(path).shots == 3
    with pytest.raises(InputError, match="not a run record but a trial, which `qcp try` reads"):
        load_report(path)
    path.write_text('{"format": "qcp-trial", "version": 1, "runs": 0}')
    with pytest.raises(InputError, match="damaged: 'shots' should be greater than or equal to 1"):
        Trial.read(path)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"bits": 3', '"bits": 4', "'plan.decoding' is not a rule for this number of uses"),
        ('"steps": 2', '"steps": "two"', "'plan.steps' should be a valid integer"),
        ('"weights": [0.3', '"weights": [1.3', "'plan.weights' is not within 0 and 1"),
        ("[[[1.0, 0.0]", "[[[0.5, 0.0]", "'problem.before' is not a channel's Kraus operators"),
        ('"000": 14', '"00": 14', "the counts key '00' has 2 bits, but this tester records 3"),
    ],
)
def test_damage_is_named_with_its_place(tmp_path, old, new, said):
    path = tmp_path / "jobs.json"
    path.write_text((STORED / "jobs.json").read_text().replace(old, new))
    with pytest.raises(InputError, match=f"jobs.json is damaged: {said}$"):
        collect(path)


@pytest.mark.parametrize("name", READERS)
def test_each_fault_of_a_file_has_its_sentence(tmp_path, name):
    path, text = tmp_path / name, (STORED / name).read_text()
    other = next(other for other in READERS if other != name)
    for content, message in [
        (None, "does not exist"),
        (text[:-40], "not valid JSON"),
        ("[1]", "is not an? .* from qcp"),
        ((STORED / other).read_text(), "but an? .*, which `qcp"),
        (text.replace('"version": 1', '"version": 6'), "version 6 .* upgrade qcp"),
        (text.replace('"predicted"', '"other"'), "damaged: 'plan.predicted' is missing"),
    ]:
        if content is not None:
            path.write_text(content)
        with pytest.raises(InputError, match=message):
            READERS[name](path)


def test_a_manifest_cannot_name_files_elsewhere(tmp_path):
    text = (STORED / "manifest.json").read_text().replace("change_point_0.qasm", "../mine.qasm")
    (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(InputError, match="name' is not the name of an exported circuit"):
        analyze(tmp_path, COUNTS)


ODD_VALUES = [None, True, -1, 0, 7, 10**400, 1e308, float("nan"), "x", [], {}, [[]], [-1], [{}]]


@pytest.mark.filterwarnings("ignore::qcp.errors.QcpWarning", "ignore::RuntimeWarning")
@settings(max_examples=200)
@given(
    st.sampled_from([path for path in SAMPLES if path.name in READERS or "run" in path.name]),
    st.randoms(use_true_random=False),
    st.sampled_from(ODD_VALUES),
)
def test_any_damage_gives_a_report_or_our_own_error(tmp_path_factory, sample, random, value):
    holder = content = json.loads(sample.read_text())
    while True:
        key = random.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and random.random() < 0.85):
            break
        holder = holder[key]
    holder[key] = value
    path = tmp_path_factory.getbasetemp() / "damaged.json"
    path.write_text(json.dumps(content))
    try:
        report = READERS.get(sample.name, load_report)(path)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert "tester on" in repr(report)
        json.dumps(report.to_dict(), allow_nan=False)

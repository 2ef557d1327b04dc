"""Each kind of tester, under each of its criteria, can be exported, submitted and collected."""

import warnings
from pathlib import Path
from typing import get_args

import pytest

import qcp
from qcp.decoding import AnyDecoding
from qcp.experiment.kinds import KINDS
from qcp.exports.manifest import read_manifest
from tests.exports.exact import answer_row, exported_row, reloaded
from tests.jobs.stand_in import DEVICE

AFTER = dict.fromkeys(("local", "relay", "sdp"), "amplitude_damping(0.9)")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "criterion"), [(kind, name) for kind in KINDS for name in KINDS[kind].criteria]
)
def test_export_and_submission(server, tmp_path, path, kind, criterion):
    steps = {"sdp": 1, "relay": 2}.get(kind, 3)
    budget = 0.02 if criterion == "max-wrong" else None
    problem = qcp.Problem("id", AFTER.get(kind, "rz(0.8*pi)"), steps)
    tester = qcp.design(problem, kind, criterion=criterion, max_wrong=budget)
    expected = pytest.approx(tester.confusion()[1], abs=1e-9)

    for format in ("qasm2", "qasm3", "qpy"):
        (file,) = qcp.export(tester, tmp_path / format, format, change_points=[1]).values()
        manifest = read_manifest(tmp_path / format)
        assert exported_row(reloaded(file), manifest) == expected
    plan = manifest.plan
    assert (plan.decoding, plan.request.criterion.max_wrong) == (tester.decoding, budget)

    with warnings.catch_warnings(record=True) as caveats:
        warnings.simplefilter("always", qcp.QcpWarning)
        qcp.export(tester, tmp_path / "braket", dialect="braket", uses="id")
    for_simulator = any("local simulator" in str(caveat.message) for caveat in caveats)
    assert for_simulator == (kind in ("online", "local", "relay", "variational"))

    qcp.submit(tester, DEVICE, path, 40, change_points=[1])
    assert answer_row(server.program("job-1").items[0].circuit, plan.decoding, steps) == expected
    server.finish()
    collected = qcp.collect(path).report
    # An export of one use also reads the environment, in the highest bits, which decide nothing.
    width = manifest.readout.bits
    keys = {
        k: {key.zfill(width): n for key, n in c.items()} for k, c in collected.raw_counts.items()
    }
    analyzed = qcp.analyze(tmp_path / "qpy", keys)
    assert analyzed.consistent and analyzed.counts.tolist() == collected.counts.tolist()


def test_the_manual_explains_every_decoding():
    manual = (Path(__file__).parents[2] / "docs/reference/formats.md").read_text(encoding="utf-8")
    assert [kind for kind in get_args(AnyDecoding) if f"| `{kind.rule}` |" not in manual] == []


def test_a_tester_that_cannot_succeed_is_flagged_before_the_question(tmp_path, path):
    tester = qcp.design(qcp.Problem("bit_flip(0.1)", "bit_flip(0.4)", 2))
    said = r"can never succeed.* span the same space.* --criterion min-error"
    with pytest.warns(qcp.QcpWarning, match=said):
        qcp.export(tester, tmp_path / "out")
    with pytest.warns(qcp.QcpWarning, match=said), pytest.raises(qcp.InputError, match="confirmed"):
        qcp.submit(tester, "aer", path, confirm=lambda size: False)

"""Circuits and randomizations that take turns, shot by shot, as on IBM's devices."""

import numpy as np
import pytest
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

import qcp
from tests.drift.scan.records import drawn


def job(*circuits, randomizations=None):
    """A sampler's result, from each circuit's bits [*set, shot, bit]."""
    metadata = {"num_randomizations": randomizations} if randomizations else {}
    arrays = [BitArray.from_bool_array(np.asarray(bits, bool), "little") for bits in circuits]
    pubs = [SamplerPubResult(DataBin(c=array, shape=array.shape), metadata) for array in arrays]
    return PrimitiveResult(pubs)


def twirled(random, count, shots, added=0.0, low=0.01, high=0.15):
    """One bit, stored by randomization. Each has one of two readout errors, and `added` on top."""
    probabilities = random.choice([low, high], (count, 1)) + added
    return (random.random((count, shots)) < probabilities).reshape(-1, 1)


def test_a_step_while_repeats_take_turns_is_one_step():
    in_time = drawn(1, [[0.1], [0.3]], [5000, 3000])
    repeats = [in_time[first::4] for first in range(4)]
    for result in (job(*repeats), job(repeats)):
        found = qcp.scan(result, array="all")
        (change,) = found.changes
        assert change.kind == "step" and change.interval[0] <= 5000 <= change.interval[1]
        assert "4 repeats of one circuit that take turns" in str(found)
    assert len(qcp.scan(job(*repeats), jobs="circuits").changes) == 4


def test_different_circuits_are_scanned_in_one_call():
    circuits = [drawn(1, [[0.1, 0.9]], 2000), drawn(2, [[0.5], [0.7]], [1200, 800])]
    sweep = [drawn(seed, [[seed / 10]], 2000) for seed in (3, 4, 5)]
    (change,) = qcp.scan(job(*circuits, sweep)).changes
    assert change.names[0] == "circuit 1: c[0]" and abs(change.shot - 1200) < 60
    alone = qcp.scan(job(*circuits, sweep), array="2")
    assert (alone.steady, alone.width, alone.layout.unread) == (True, 3, ("circuit 0", "circuit 1"))
    with pytest.raises(qcp.InputError, match="has no circuit '3'"):
        qcp.scan(job(*circuits, sweep), array="3")


def test_each_circuit_has_its_own_parity():
    fair = drawn(1, [[0.5] * 6], 4000)
    fair[:, 2] = fair[:, 0] ^ fair[:, 1] ^ drawn(2, [0.05, 0.25], [2000, 2000])
    (change,) = qcp.scan(job(fair[:, 3:], fair[:, :3])).changes
    assert (change.names, change.bits) == (("circuit 1: parity of all bits",), ((3, 4, 5),))


@pytest.mark.parametrize(("jobs", "count", "shots"), [(1, 64, 64), (1, 4, 2000), (4, 32, 256)])
def test_randomizations_that_differ_are_no_change(jobs, count, shots):
    random = np.random.default_rng(count)
    records = [[twirled(random, count, shots) for _ in range(jobs)] for _ in range(20)]
    told = [qcp.scan([job(bits, randomizations=count) for bits in each]) for each in records]
    assert all(found.verdict == "steady" for found in told)
    assert "not proved" in str(told[0]) and told[0].to_dict()["twirled"]
    assert qcp.scan(records[0], randomizations=count).steady
    assert sum(not qcp.scan(each).steady for each in records[:8]) >= 2


def test_a_step_is_seen_whether_the_randomizations_took_turns_or_not():
    random = np.random.default_rng(1)
    in_turns = 0.15 * (np.arange(128) >= 96)
    in_a_row = 0.3 * (np.arange(64) >= 32)[:, None]
    for added, shot in [(in_turns, 96 * 64), (in_a_row, 32 * 128)]:
        (change,) = qcp.scan(twirled(random, 64, 128, added), randomizations=64).changes
        assert change.kind == "step" and abs(change.shot - shot) <= 128


def test_changes_between_and_inside_twirled_jobs():
    random = np.random.default_rng(2)
    added = [0, 0, 0.5, 0, 0, 0, 0.3 * (np.arange(128) >= 64), 0.3, 0.3]
    found = qcp.scan([job(twirled(random, 32, 128, a), randomizations=32) for a in added])
    bad, step = found.changes
    assert (bad.kind, bad.shot, bad.end) == ("stretch", 2 * 4096, 3 * 4096)
    assert step.kind == "step" and abs(step.shot - 6.5 * 4096) < 64


def test_the_visible_step_between_twirled_jobs_is_seen():
    random = np.random.default_rng(3)

    def scanned(step, count=32):
        bits = [twirled(random, count, 128, added) for added in (0, step)]
        return qcp.scan(bits, randomizations=count)

    step = scanned(0).visible_step
    assert sum(not scanned(step).steady for _ in range(20)) >= 18
    few = scanned(0, count=4)
    assert few.verdict == "none" and "so few randomizations" in str(few)


def test_a_result_whose_last_randomization_is_cut_short():
    bits = twirled(np.random.default_rng(4), 16, 64)[:1020]
    found = qcp.scan(job(bits, randomizations=16))
    assert (found.verdict, found.shots) == ("steady", 1020)


def test_the_faint_echo_of_a_step_in_a_parity_is_no_wander():
    records = (drawn(seed, [[0.1, 0.1, 0.1], [0.1, 0.4, 0.1]], [700, 500]) for seed in range(40))
    changes = [change for bits in records for change in qcp.scan(bits, false_alarm=1e-5).changes]
    assert len(changes) >= 40
    assert all(1 in change.bits for change in changes if change.kind == "wander")

"""The table of methods: its names, its one rule, and that every way to a bound goes through it."""

import re
from pathlib import Path

import numpy as np
import pytest
from qiskit.circuit.library import RZGate
from qiskit_aer import AerSimulator

import qcp
from qcp.testers.local import LocalTester
from qcp.testers.methods import table, testers
from qcp.testers.methods.loop import counted
from qcp.testers.methods.method import Claim, Side, Tier, method
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.with_errors.fidelity import fidelity_angle
from tests.theory.pairs import damping

MANUAL = Path(qcp.__file__).parent.parent / "docs/theory/noisy.md"
DAMPING = "id", damping(0.9)
NOISY_GATES = "sx then depolarizing(0.002)", "rx(pi/2+0.1) then depolarizing(0.002)"


def listed(heading):
    section = MANUAL.read_text(encoding="utf-8").split(f"### {heading}\n")[1].split("\n#")[0]
    _, _, *cells = re.findall(r"^\| (.+?) \|", section, re.MULTILINE)
    return {name for cell in cells for name in cell.split(", ")}


def names(side):
    return {each.name for each in table.METHODS if each.side is side}


def test_the_manual_lists_the_table():
    assert listed("Lower bounds") == names(Side.LOWER) | {f"{kind} tester" for kind in table.KINDS}
    assert listed("Upper bounds") == names(Side.UPPER) | {"certainty"}
    assert listed("Both bounds") == names(Side.BOTH)


def test_the_kinds_come_with_the_smaller_circuits_first():
    assert list(table.KINDS) == [
        "online",
        "deferred",
        "gram",
        "local",
        "relay",
        "sdp",
        "variational",
    ]


@pytest.mark.parametrize("cost", list(Tier))
def test_one_entry_reaches_every_caller_that_allows_its_cost(cost, monkeypatch):
    @method("a new bound", Side.UPPER, lambda question: True, cost)
    def new(question, found):
        return Claim(upper=0.38)

    monkeypatch.setattr(table, "METHODS", (testers.local, new))
    problem = qcp.Problem(*DAMPING, 3)
    callers = {
        Tier.SECONDS: qcp.design(problem, "local").limits,
        Tier.LONG: qcp.bounds(problem),
        Tier.SEARCH: qcp.bounds(problem, tight=True),
    }
    for allowed, found in callers.items():
        expected = (0.38, "a new bound") if cost <= allowed else (1, "certainty")
        assert (found.upper, found.upper_method) == expected


def test_a_new_tester_is_counted_under_every_looser_criterion(monkeypatch):
    class Careful(LocalTester):
        kind, criteria, takes_within = "careful", ("unambiguous",), False

    monkeypatch.setattr(table, "METHODS", (testers.of_kind(Careful),))
    problem = qcp.Problem(*DAMPING, 3)
    for rule in ({}, {"within": 1}, {"max_wrong": 0.1, "within": 1}, {"criterion": "min-error"}):
        found = qcp.bounds(problem, tight=True, **rule)
        assert found.lower == pytest.approx(0.36464, abs=1e-5)
        assert (found.lower_method, found.lower_design) == ("careful tester", {"kind": "careful"})


def test_a_tester_that_always_answers_keeps_a_budget_in_a_share_of_the_shots():
    assert counted(0.8, MIN_ERROR, Criterion("max-wrong", 0.3)) == 0.8
    assert counted(0.8, MIN_ERROR, Criterion("max-wrong", 0.05)) == pytest.approx(0.2)
    assert counted(0.8, UNAMBIGUOUS, Criterion("max-wrong", 0.05)) == 0.8


def test_no_rival_has_a_wider_window_or_is_wrong_where_that_is_forbidden():
    assert UNAMBIGUOUS.rivals() == []
    assert Criterion("unambiguous", within=2).rivals() == [UNAMBIGUOUS]
    assert [str(rival) for rival in Criterion("max-wrong", 0.1, 2).rivals()] == [
        "wrong ≤ 0.1",
        "min-error, within ±2",
        "min-error",
        "unambiguous, within ±2",
        "unambiguous",
    ]


@pytest.mark.parametrize("kind", ["online", "local", "relay", "sdp"])
def test_every_kind_shows_the_optimum_of_two_unitaries(kind):
    limits = qcp.design(qcp.Problem("id", "rz(1.5)", 4), kind).limits
    assert limits.optimum == pytest.approx(0.283094, abs=1e-6)


def test_a_generous_budget_allows_the_best_tester_that_always_answers():
    problem = qcp.Problem("ket(0)", "ket(+)", 40)
    for rule in ({"criterion": "min-error"}, {"max_wrong": 0.5}):
        limits = qcp.design(problem, "local", **rule).limits
        assert (limits.lower, limits.lower_design) == (pytest.approx(0.70434, abs=1e-5), None)


def test_the_sdp_tester_is_its_own_lower_bound():
    tester = qcp.design(qcp.Problem(*DAMPING, 2), "sdp")
    assert tester.limits.lower == tester.success == pytest.approx(tester.limits.optimum)
    assert tester.limits.lower_design == {"kind": "sdp"}


@pytest.mark.slow
def test_the_default_lower_bound_for_noisy_gates_has_a_memory():
    found = qcp.bounds(qcp.Problem(*NOISY_GATES, 100), "min-error", within=15)
    assert found.lower == pytest.approx(0.855, abs=1e-3)
    assert found.lower_design == {"kind": "online", "criterion": "min-error", "within": 15}


@pytest.mark.slow
def test_naming_the_first_decay_attains_the_limit():
    found = qcp.asymptotic_bounds("id", damping(0.4), "min-error", within=1)
    assert found.optimum == pytest.approx(1 - 0.6**3, abs=1e-6)


@pytest.mark.parametrize("criterion", ["unambiguous", "min-error"])
def test_exact_says_how_far_the_optimum_of_two_gates_reaches(criterion, monkeypatch):
    monkeypatch.setattr("qcp.theory.unitary.certified.MAX_SOLVED_PROBABILITIES", 320)
    within_reach, beyond = (
        qcp.bounds(qcp.Problem("id", "rz(0.1)", steps), criterion, exact=True, within=2)
        for steps in (40, 41)
    )
    assert within_reach.optimum is not None and beyond.optimum is None
    assert "only up to steps = 40 for this window" in beyond.notes[0]


def test_a_report_does_not_wait_for_the_optimum_of_a_wide_window(monkeypatch):
    monkeypatch.setattr("qcp.theory.unitary.within.certified_table", None)
    tester = qcp.design(qcp.Problem("sx", "rx(pi/2+0.02)", 1000), within=80)
    assert tester.limits.lower == tester.success < tester.limits.upper < 1
    assert "qcp bounds" in tester.limits.notes[0]


@pytest.mark.parametrize(
    ("pair", "steps", "rule", "name"),
    [
        (("id", "rz(1)"), 5, {"max_wrong": 0.01}, "optimum for two unitaries"),
        (("id", "rz(0.4)"), 6, {"within": 1}, "optimum for two unitaries"),
        (("id", "rz(2)"), 9, {"within": 1}, "optimum for two unitaries"),
        (DAMPING, 5, {}, "local tester"),
        (DAMPING, 4, {"within": 2}, "guessing"),
        (("ket(0)", "ket(+)"), 2, {"tight": True, "max_wrong": 0.05}, "sdp tester"),
        (("ket(0)", "ket(+)"), 12, {"tight": True}, "relay tester"),
        (("id", "rz(1) then bit_flip(1e-3)"), 6, {"criterion": "min-error"}, "online tester"),
    ],
)
def test_the_arguments_of_a_lower_bound_build_it(pair, steps, rule, name):
    found = qcp.bounds(qcp.Problem(*pair, steps), **rule)
    assert found.lower_method == name
    tester = qcp.design(qcp.Problem(*pair, steps), **found.lower_design)
    assert tester.success == pytest.approx(found.lower, abs=1e-6)


def test_a_tester_too_large_to_build_has_no_arguments():
    assert qcp.bounds(qcp.Problem("id", "rz(0.4)", 200), within=1).lower_design is None
    assert qcp.asymptotic_bounds("id", "rz(0.4)").lower_design is None


def test_a_wider_window_keeps_the_blocks_of_a_narrower_one():
    problem = qcp.Problem("ket(0)", "ket(+)", 5)
    narrow, wide = (qcp.design(problem, "local", within=within).success for within in (1, 2))
    assert wide >= narrow - 1e-9


def test_bounds_can_still_be_hashed():
    assert len({qcp.bounds(qcp.Problem("id", "rz(1)", 3)) for _ in range(2)}) == 1


def test_gates_that_count_as_equal_keep_their_distance_in_the_upper_bound():
    steps, angle = 100_000, 1.8e-12
    prior = np.zeros(steps + 1)
    prior[[0, -1]] = 1
    found = qcp.bounds(qcp.Problem("id", RZGate(angle), steps, prior), "min-error")
    # Helstrom's success for |+⟩ sent through all the uses.
    assert 0.5 + 1e-8 < (1 + np.sin(steps * angle / 2)) / 2 <= found.upper < 0.5 + 1e-6


def test_no_later_method_takes_that_distance_away():
    steps, angle = 10_000, 1.8e-12
    problem = qcp.Problem("id", RZGate(angle), steps)
    # The optimal tester that always answers keeps the budget if it answers in few of the shots.
    optimum = (steps * np.sin(angle / 2) + 1) / (steps + 1)
    assert qcp.bounds(problem, max_wrong=1e-3).upper >= 1e-3 * optimum / (1 - optimum)


@pytest.mark.parametrize("rule", [{"criterion": "min-error"}, {"max_wrong": 0.1, "within": 1}])
def test_gates_that_count_as_equal_have_a_limit(rule):
    found = qcp.asymptotic_bounds("id", RZGate(1.8e-12), **rule)
    assert found.lower == 0 < found.upper < 1e-11


def test_the_arguments_of_a_tester_do_not_name_its_backend():
    problem, backend = qcp.Problem(*DAMPING, 2), AerSimulator()
    tester = qcp.design(problem, "sdp", backend=backend)
    assert tester.limits.lower_design == {"kind": "sdp"}


@pytest.mark.parametrize("angle", [1e-4, 1e-7, 1e-11])
def test_the_fidelity_keeps_the_digits_of_a_small_angle(angle):
    problem = qcp.Problem("phase_flip(1e-3)", f"phase_flip(1e-3) then rx({2 * angle})", 1)
    # The input |0⟩ gives two pure outputs at that angle, and rotating can do no more.
    assert angle <= fidelity_angle(kraus_basis(problem)) <= 1.1 * angle


def test_nearly_parallel_operators_cost_only_their_angle():
    exactly, nearly = (
        qcp.bounds(qcp.Problem("bit_flip(0.1)", f"bit_flip(0.2){turn}", 20), "min-error")
        for turn in ("", " then rz(1e-9)")
    )
    assert nearly.upper_method == "nearby channels"
    assert exactly.upper < nearly.upper < exactly.upper + 1e-7

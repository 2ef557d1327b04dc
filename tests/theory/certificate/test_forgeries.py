"""A damaged or forged file gives a refusal, or a bound that the exact optimum does not exceed."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import qcp
from qcp.theory.marginal import bound
from tests.theory.certificate.checker import CHECKER, exact, proved, saved
from tests.theory.pairs import damping

PAIR = "rz(0.3)", damping(0.3)
CASES = {
    "whole": (2, [3, 1, 2], {"max_wrong": 0.05}),
    "chain": (3, "uniform", {}),
    "minimax": (3, "minimax", {"max_wrong": 0.05}),
    "window": (3, "uniform", {"criterion": "min-error", "within": 1}),
}


@cache
def optimum(case):
    steps, prior, asked = CASES[case]
    return exact(qcp.Problem(*PAIR, steps, prior), **asked)


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    """The entries of a true certificate for each case, with marginals of two uses."""
    path, found = tmp_path_factory.mktemp("honest") / "proof.npz", {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(bound, "MAX_USES", 2)
        for case, (steps, prior, asked) in CASES.items():
            saved(path, qcp.Problem(*PAIR, steps, prior), **asked)
            found[case] = dict(np.load(path))
        saved(path, qcp.Problem("id", damping(0.4), 1), "min-error", is_endless=True)
        found["endless"] = dict(np.load(path))
    return found


@pytest.fixture
def check(tmp_path):
    """What a file with these entries proves. An entry that is None is left out."""

    def checked(entries):
        np.savez(tmp_path / "forged.npz", **{k: v for k, v in entries.items() if v is not None})
        return proved(tmp_path / "forged.npz")

    return checked


def duals(entries):
    return [name for name in entries if name.startswith(("W_", "Y"))]


@pytest.mark.parametrize("case", CASES)
def test_other_dual_variables_prove_nothing_false(case, honest, check):
    entries, random = honest[case], np.random.default_rng(0)
    least = optimum(case) - 1e-7
    assert least <= check(entries) < 1
    forged = [{name: entries[name] * factor for name in duals(entries)} for factor in (0, 0.99, -1)]
    for name in duals(entries):
        shape = entries[name].shape
        noise, identity = random.normal(size=(*shape, 2)) @ [1, 1j], np.eye(shape[-1])
        changes = [-0.01 * identity, -1e17 * identity, 0.01 * noise, np.triu(noise), 1j * identity]
        forged += [{name: entries[name] + change} for change in changes]
    if "penalty" in entries:
        forged += [
            {"penalty": np.array(entries["penalty"] * factor)} for factor in (0, 0.9, 1.1, 1e20)
        ]
    for each in forged:
        assert CHECKER["Certificate"](CHECKER["Entries"](entries | each)).bound() >= least


@pytest.mark.parametrize(
    ("case", "stated", "prior", "asked"),
    [
        ("whole", {"max_wrong": 0.2}, [3, 1, 2], {"max_wrong": 0.2}),
        ("whole", {"prior": [0.0, 0.0, 1.0]}, [0, 0, 1], {"max_wrong": 0.05}),
        ("whole", {"within": 1}, [3, 1, 2], {"max_wrong": 0.05, "within": 1}),
        (
            "chain",
            {"criterion": "max-wrong", "max_wrong": 0.1, "penalty": 0},
            None,
            {"max_wrong": 0.1},
        ),
        ("minimax", {"prior": "uniform", "rewards": None}, None, {"max_wrong": 0.05}),
    ],
)
def test_a_proof_for_one_problem_is_not_taken_for_another(
    case, stated, prior, asked, honest, check
):
    best = exact(qcp.Problem(*PAIR, CASES[case][0], prior), **asked)
    assert check(honest[case] | stated) >= best - 1e-7 > optimum(case)


def test_a_proof_for_other_channels_is_not_taken(honest, check):
    stronger = qcp.Problem("id", damping(0.5), 1).after.kraus
    assert check(honest["endless"]) == pytest.approx(0.4, abs=1e-6)
    assert check(honest["endless"] | {"after": stronger}) >= 0.5


@pytest.mark.parametrize(("loss", "size"), [(9e-10, 1e6), (0, 1e9), (0, 1e16), (0, 1e40)])
@pytest.mark.parametrize("sign", [1, -1])
def test_large_payments_gain_nothing_from_a_lost_trace_or_rounding(loss, size, sign, honest, check):
    """If Y grows by c I, a marginal earns c under the change point 0 and loses c under the last.

    That cancels for true channels. If after loses trace, the matrices below obey (2) exactly, and
    W_0 is lower by 2 c × loss.
    """
    entries, kept, c = dict(honest["endless"]), 1 - sign * loss, sign * size
    entries["after"] = entries["after"] * kept**0.5
    entries["Y"] = entries["Y"] + c * np.eye(3)
    for n, points in enumerate([[0], [1, 0, 0], [2, 1, 1, 0, 0, 0, 0]]):
        earned = np.equal(points, 0) * kept ** (2 - n) - np.equal(points, n)
        entries[f"W_inner_{n}"] = entries[f"W_inner_{n}"] + c * np.diag(earned)
    # The allowance for rounding grows with the entries.
    assert check(entries) >= min(0.4 + 1e-13 * size, 1)


@pytest.mark.slow
def test_every_entry_has_to_be_there_with_its_type_and_shape(honest, check):
    entries = honest["minimax"]
    for name, value in entries.items():
        spoiled = [None, "text", np.array([value]), np.array(value, dtype=object), np.zeros(0)]
        spoiled += [np.full(value.shape, each) for each in (np.nan, np.inf, -np.inf, 1e200, True)]
        for each in spoiled:
            with pytest.raises(SystemExit, match="proves no bound"):
                check(entries | {name: each})


@pytest.mark.parametrize(
    ("case", "stated", "reason"),
    [
        ("whole", {"version": 2}, "version"),
        ("whole", {"penalty": -1.0}, "negative"),
        ("whole", {"penalty": 1j}, "type"),
        ("whole", {"max_wrong": -0.1}, "negative"),
        ("whole", {"within": -1}, "within"),
        ("whole", {"prior": [0.1, 0.1, 0.1]}, "no distribution"),
        ("whole", {"prior": [1.5, -0.5, 0]}, "negative"),
        ("whole", {"prior": [np.nan, 0.5, 0.5]}, "not a number"),
        ("whole", {"bound": 0.1}, "no meaning"),
        ("whole", {"steps": 1}, "uses"),
        ("whole", {"steps": 2.5}, "type"),
        ("whole", {"before": np.eye(2)[None] * (1 - 1e-6)}, "trace"),
        ("whole", {"before": np.eye(3)[None]}, "different systems"),
        ("whole", {"steps": 900, "uses": 900, "prior": "uniform"}, "too large"),
        ("chain", {"prior": [0.2, 0.3, 0.5]}, "no distribution"),
        ("chain", {"uses": 1}, "one use"),
        ("chain", {"criterion": "min-error"}, "Y has"),
        ("chain", {"penalty": 5.0}, "no meaning"),
        ("minimax", {"rewards": np.zeros(3)}, "add up"),
        ("minimax", {"rewards": [5.0, 0.0, -1.0]}, "negative"),
    ],
)
def test_what_makes_no_sense_is_refused(case, stated, reason, honest, check):
    with pytest.raises(SystemExit, match=reason):
        check(honest[case] | stated)


def test_a_file_of_version_1_still_proves_its_bound():
    # The identity against amplitude_damping(0.6), 1,000 uses, minimax, wrong ≤ 0.01 and within ±1.
    assert proved(Path(__file__).with_name("version_1.npz")) == pytest.approx(0.5337284, abs=1e-7)

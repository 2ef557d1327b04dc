"""A stored rule with any one field damaged is refused."""

from dataclasses import replace

import pytest

import qcp
from qcp.decoding import FirstFlag, LastFlag, Likelihood, SettledLastFlag, Table, VetoedLastFlag

SCORES = (2, -1)


@pytest.mark.parametrize(
    ("rule", "damages"),
    [
        (FirstFlag(3), [{"scratch": -1, "bits": 2}, {"scratch": 3}, {"bits": 4}]),
        (LastFlag(3), [{"bits": 4}, {"reads": 2}]),
        (SettledLastFlag(3), [{"window": 0}, {"bits": 2}]),
        (VetoedLastFlag(3), [{"window": 0}, {"bits": 2}]),
        (Table(1, table=(None, 2)), [{"table": (0, 3)}, {"table": (-1, 0)}, {"bits": 2}]),
        (
            Likelihood(2, scores=(SCORES,)),
            [
                {"bits": 3},
                {"reads": 2},
                {"scores": ()},
                {"scores": (SCORES, (1,))},
                {"scores": ((2**40, 0),)},
                {"order": (0,)},
                {"order": (0, 1)},
                {"offsets": (0, 0)},
                {"margins": ()},
                {"margins": ((0, 0),)},
                {"margins": ((-1, 1),)},
                {"depth": 0},
                {"depth": 2, "margins": ((0, 3),)},
            ],
        ),
    ],
)
def test_a_damaged_rule_does_not_fit(rule, damages):
    assert rule.fits(2)
    assert [fields for fields in damages if replace(rule, **fields).fits(2)] == []


@pytest.mark.parametrize("key", ["01", "0101", "0x8", "0b1", "012", ""])
def test_a_key_of_another_width_is_refused(key):
    with pytest.raises(qcp.InputError, match="the counts key"):
        FirstFlag(3).record(key)

"""`qcp bounds --steps inf`: every flag counts, or is refused."""

import json
import math

import pytest

from qcp.cli import main

PAIR = ["--before", "id", "--after", "rz(0.6)"]


@pytest.fixture
def endless(capsys):
    def call(*flags, given=(*PAIR, "--steps", "inf")):
        with pytest.raises(SystemExit) as stop:
            main(["bounds", *given, *map(str, flags)])
        return stop.value.code, *capsys.readouterr()

    return call


def test_it_prints_the_limit(endless):
    status, printed, errors = endless("--criterion", "min-error", "--prior", "minimax")
    assert (status, errors) == (0, "")
    assert "endless sequence, prior: minimax, min-error" in printed and "0.2955202" in printed


def test_a_problem_file_may_ask_for_it(endless, save):
    path = save("problem.toml", 'before = "id"\nafter = "rz(0.6)"\nsteps = inf\n')
    found = json.loads(endless("--json", "--within", 1, given=[path])[1])
    assert found["optimum"] == pytest.approx((1 - math.cos(0.3)) / (1 - math.cos(math.pi / 4)))


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--exact"], "need a number of steps"),
        (["--solver", "SCS"], "need a number of steps"),
        (["--prior", "geometric(0.1)"], "uniform or minimax"),
        (["--prior", "1,2,3"], "uniform or minimax"),
    ],
)
def test_what_needs_a_length_is_refused(endless, flags, reason):
    status, printed, errors = endless(*flags)
    assert status and not printed and reason in errors


def test_tight_says_that_it_changes_nothing(endless):
    assert "--tight changes nothing" in endless("--tight")[2]


def test_it_draws_the_curve_and_its_end(endless, tmp_path):
    assert endless("--plot", path := tmp_path / "limit.png")[0] == 0
    assert path.read_bytes().startswith(b"\x89PNG")

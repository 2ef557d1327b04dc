import numpy as np
import pytest
from scipy import stats

from qcp import InputError, Problem


def prior(value, steps=3):
    return Problem("id", "x", steps, value).prior


@pytest.mark.parametrize(
    ("value", "minimax"), [(None, False), ("Uniform", False), (" MINIMAX", True)]
)
def test_named_priors(value, minimax):
    problem = Problem("id", "x", 3, value)
    assert problem.prior.tolist() == [0.25] * 4
    assert (problem.minimax, problem.prior_label) == (minimax, "minimax" if minimax else "uniform")


@pytest.mark.parametrize(("rate", "steps"), [(0.3, 5), (0.9, 2000), (1e-12, 10), (1e-6, 10**6)])
def test_geometric_matches_scipy(rate, steps):
    expected = np.append(stats.geom.pmf(np.arange(steps) + 1, rate), stats.geom.sf(steps, rate))
    assert np.allclose(prior(f"Geometric( r = {rate} )", steps), expected, rtol=1e-9, atol=1e-300)


def test_geometric_at_its_ends():
    assert prior("geometric(0)").tolist() == [0, 0, 0, 1]
    assert prior("geometric(100%)").tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize(
    "value",
    [
        [2, 0, 1, 1],
        np.array([[2], [0], [1], [1]]),
        [1e308, 0, 5e307, 5e307],
        ["1/2", 0, "1/4", 0.25],
        "2,0,1,1",
        "1/2, 0, 1/4, 1/4",
        "[0.5 0 0.25 0.25]",
        "50%, 0%, 25%, 25%",
        "0,5; 0; 0,25; 0,25",
    ],
)
def test_weights_are_normalised(value):
    assert prior(value).tolist() == [0.5, 0, 0.25, 0.25]


@pytest.mark.parametrize(
    "content",
    [
        "0.5\n0\n0.25\n0.25\n",
        "Weights for run 3\n\n0,5\n0\n0,25\n0,25\n",
        "k,weight\n0,2\n1,0\n2,1\n3,1\n",
        "weight;k\n0,25;3\n0,5;0\n0;1\n0,25;2\n",
        "Weights, run 3\n2\n0\n1\n1",
        ",0\n0,0.5\n1,0.0\n2,0.25\n3,0.25\n",
        "[0.5  0.\n 0.25 0.25]",
        '{"prior": [2, 0, 1, 1]}',
        "2\t0\t1\t1\r\n".encode("utf-16"),
    ],
)
def test_files_of_weights(save, content):
    assert prior(save("weights.TXT", content)).tolist() == [0.5, 0, 0.25, 0.25]


def test_a_long_prior_from_files(tmp_path):
    weights = np.random.default_rng(0).random(20_001)
    np.save(tmp_path / "prior.npy", weights)
    np.savetxt(tmp_path / "prior.txt", weights, header="weights")
    for name in ("prior.npy", "prior.txt"):
        assert np.allclose(prior(tmp_path / name, 20_000), weights / weights.sum(), 1e-14, 0)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1, 1, 1], "expected 4 weights"),
        ([[1, 1], [1, 1]], "2×2 matrix"),
        ([1, -1, 1, 1], "got -1 for change point 1"),
        ([1, 1, np.nan, 1], "nan for change point 2"),
        ([1, 1j, 1, 1], "must be real"),
        ([1, None, 1, 1], "expected numbers"),
        ("1,,1,1", "empty"),
        ([0, 0, 0, 0], "all weights are 0"),
        ({0: 1, 1: 1, 2: 1, 3: 1}, "type dict"),
        ("unifrom", "did you mean 'uniform'"),
        ("geometric", r"geometric\(0.1\)"),
        ("geometric(1.5)", "from 0 to 1"),
        ("missing.csv", "no such file"),
        ("0,1\n1,2\n2,1\n3,4", "decimal comma, or a change point"),
        ("0;1;n/a;1", "'n/a' is not a number"),
        ("1,000\t500\t20\t1", "thousands separator"),
    ],
)
def test_bad_priors_are_refused(value, message):
    with pytest.raises(InputError, match=f"^prior: .*{message}"):
        prior(value)

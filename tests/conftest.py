import gc

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from qiskit.quantum_info import Choi, Kraus

from qcp.common import progress
from qcp.drift.monitor.detectors import forecast
from qcp.errors import InputError
from qcp.reading.convert import as_channel
from qcp.testers.methods import testers
from qcp.testers.variational_circuits import isometry
from qcp.theory.marginal import bound as marginal_bound
from qcp.theory.variational import search

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


# What the tests cut short: a module, its setting, and the value that they give it.
LITTLE_EFFORT = (
    (search, "EFFORT", 0.01),
    (isometry, "FIT_WORK", 400),
    (marginal_bound, "SECONDS", 1.0),
    (testers, "_LATE_ALARM_SECONDS", 0.5),
    (forecast, "_RUNS", 20),
)
SHIPPED_EFFORT = tuple((module, name, getattr(module, name)) for module, name, _ in LITTLE_EFFORT)


def pytest_collection_finish():
    """The libraries and the collected tests stay, so the garbage collector need not visit them."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def little_effort():
    """Searches and forecasts stop early, except in tests that are about them."""
    with pytest.MonkeyPatch.context() as patch:
        for setting in LITTLE_EFFORT:
            patch.setattr(*setting)
        yield


@pytest.fixture
def shipped_effort(monkeypatch):
    """A test that asks for this gets the effort that users get."""
    for setting in SHIPPED_EFFORT:
        monkeypatch.setattr(*setting)


@pytest.fixture(autouse=True, scope="session")
def no_lines_of_progress():
    """What a command prints must not depend on the speed of the machine."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(progress, "LOG_DELAY", 3600.0)
        yield


@pytest.fixture(scope="session")
def read():
    """The Kraus operators of anything that names a channel."""
    return lambda value: as_channel(value, "after").kraus


@pytest.fixture(scope="session")
def refusal():
    """The message with which a channel is refused."""

    def message(value):
        with pytest.raises(InputError) as caught:
            as_channel(value, "after")
        text = str(caught.value)
        assert text.startswith("after: ") and text.isprintable()
        return text

    return message


@pytest.fixture(scope="session")
def gap():
    """The distance between Kraus operators and a Qiskit channel, by Qiskit's Choi matrices."""
    return lambda kraus, other: np.abs(Choi(Kraus(list(kraus))).data - Choi(other).data).max()


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its name."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write

"""Designs, alarms and saved watches of qcp 0.2.0 and 0.3.0, which wrote the JSON files here."""

import json
from pathlib import Path

import numpy as np
import pytest

import qcp

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "released_designs.json").read_text())
SEQUELS = json.loads((HERE / "watch_version_2_sequels.json").read_text())
PLACE = ("shot", "change_point", "interval")


def keys_of(name):
    return np.array([int(digit, 16) for digit in RELEASED[name]["keys"]])


def assert_same(alarm, released):
    found = alarm.to_dict()
    assert [found[key] for key in PLACE] == [released[key] for key in PLACE]
    assert abs(found["drift"]) == pytest.approx(abs(released["drift"]), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED)
def test_without_a_tolerance_the_circuit_and_the_alarm_are_the_released_ones(name):
    released = RELEASED[name]
    watch = qcp.monitor(*released["arguments"], readout_error=0.01).start()
    bursts = json.loads(watch.record.encoded())["monitor"]["bursts"]
    assert rounded(bursts) == rounded(released["bursts"])
    assert_same(watch.update(keys_of(name)), released["alarm"])
    assert_same(watch.refined, released["refined"])


def rounded(content):
    return json.loads(json.dumps(content), parse_float=lambda x: round(float(x), 8))


@pytest.mark.parametrize("name", SEQUELS)
def test_a_watch_of_version_2_is_kept_whole_and_goes_on_to_the_same_findings(name):
    """One was saved between the two signals of its alarm, and the other after its alarm."""
    watch = qcp.load_watch(path := HERE / f"watch_version_2_{name}.json")
    assert json.loads(watch.record.encoded()) == json.loads(path.read_text())
    keys, expected = [int(digit, 16) for digit in SEQUELS[name]["keys"]], SEQUELS[name]["findings"]
    watch.update(keys, range(watch.shots, watch.shots + len(keys)))
    assert rounded({key: watch.to_dict()[key] for key in expected}) == rounded(expected)


def test_a_watch_of_version_1_goes_on_to_the_same_alarm():
    watch = qcp.load_watch(HERE / "watch_version_1_rising.json")
    assert watch.alarm is None and watch.record.cusum.sums.any()
    assert_same(watch.update(keys_of("short")[watch.shots :]), RELEASED["short"]["alarm"])


def test_a_watch_of_version_1_keeps_its_alarm_and_goes_on(tmp_path):
    qcp.load_watch(HERE / "watch_version_1_alarmed.json").save(path := tmp_path / "w.json")
    watch = qcp.load_watch(path)
    assert json.loads(path.read_text())["version"] == 2 and watch.shots == 1400
    assert_same(watch.alarm, RELEASED["short"]["alarm"])
    assert_same(watch.refined, RELEASED["short"]["refined"])
    assert abs(watch.offset.drift) == pytest.approx(0.2, abs=0.03)
    watch.update(keys_of("short")[:1000])
    assert [(event.kind, event.shot) for event in watch.events] == [
        ("change", watch.refined.change_point),
        ("return", 1400),
    ]


def test_a_watch_of_version_1_is_not_resumed_with_other_channels(tmp_path):
    content = json.loads((HERE / "watch_version_1_rising.json").read_text())
    content["monitor"]["after"], content["seed"] = "a function of x", 1
    (path := tmp_path / "w.json").write_text(json.dumps(content))

    def run(factor):
        after = lambda x: f"rx(pi/2+{factor * x})"  # noqa: E731
        return qcp.monitor("sx", after, (0.2, 0.5), readout_error=0.01).run(path, 1202)

    with pytest.raises(qcp.InputError, match="other channels"):
        run(1.0001)
    assert run(1).shots == 1202


def test_a_watch_of_version_1_that_may_have_been_blind_says_so(tmp_path):
    content = json.loads((HERE / "watch_version_1_rising.json").read_text())
    content["monitor"] |= {"layout": [3], "gate": [{"name": "rx", "qubits": [0], "params": [1.5]}]}
    (path := tmp_path / "w.json").write_text(json.dumps(content))
    watch = qcp.load_watch(path)
    assert "begin a new watch" in repr(watch) and watch.ruled_out == []

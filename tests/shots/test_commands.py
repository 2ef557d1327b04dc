"""The formats and the options of shots, through each of the three commands."""

import json

import numpy as np
import pytest

import qcp
from benchmarks.health_chip import drawn
from qcp.cli import main
from tests.drift.health import cases
from tests.drift.monitor.cases import short_monitor
from tests.shots import results
from tests.shots.results import RAN, written


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def drifting():
    """The bits of a watch's shots, with a jump at shot 1,200."""
    keys = short_monitor().simulate(1500, 1200, 0.3, seed=1)
    return np.array([[int(bit) for bit in key[::-1]] for key in keys], np.uint8)


@pytest.mark.slow
def test_scan_and_monitor_find_the_same_change_in_every_form(command, drifting, tmp_path):
    np.save("signs.npy", 1 - 2 * drifting.astype(np.int8))
    np.save("packed.npy", np.packbits(drifting, axis=1))
    written(tmp_path, "a.b8", results.stim_file("b8", drifting))
    repeats = results.sampler_result(drifting[::2], drifting[1::2])
    written(tmp_path, "repeats.json", results.ibm_json(repeats))
    places = set()
    for arguments, said in [
        ("signs.npy --encoding signs", "−1 as 1"),
        ("packed.npy --encoding packed-big --width 4", "highest bit first"),
        ("a.b8 --width 4", "Stim's b8"),
        ("repeats.json --array all", "2 repeats of one circuit that take turns"),
    ]:
        found = []
        for name in ("scan --false-alarm 1e-6", "monitor --state watch.json"):
            short_monitor().start().save("watch.json")
            status, out, err = command(f"{name} {arguments} --json")
            found.append(json.loads(out))
            assert status == 5 and said in str(found[-1]["layout"].values()), err
        places.add((found[0]["changes"][0]["shot"], found[1]["alarm"]["shot"]))
    ((changed, alarm),) = places
    assert abs(changed - 1200) < 10 and 1200 < alarm < 1230


def test_the_monitor_says_what_it_left_and_counts_a_file_once(command, drifting, tmp_path):
    short_monitor().start().save("watch.json")
    keys = ["".join(map(str, row[::-1])) for row in drifting[:1000]]
    rows = [f"{shot},{key},{shot % 3 // 2}\n" for shot, key in enumerate(keys)]
    written(tmp_path, "a.csv", "tick,key,herald\n" + "".join(rows))
    status, out, err = command("monitor a.csv --state watch.json")
    assert status == 0 and "NOT READ: herald" in out and "could be shots: 'herald'" in err
    status, out, err = command("monitor a.csv --state watch.json --time-column tick")
    assert "times from tick" in out and "count only once" in err
    assert qcp.load_watch("watch.json").shots == 1000


@pytest.mark.slow
def test_health_reads_a_round_with_its_time_and_its_layout(command, tmp_path):
    chip, simulated = cases.chip()
    probabilities = simulated.probabilities(cases.drifted())
    result = simulated.as_result(drawn(probabilities, 300, np.random.default_rng(1)))
    circuits = [each.to_bool_array(order="little") for each in result]
    np.savez("signs.npz", *(1 - 2 * np.asarray(bits, np.int8) for bits in circuits))
    written(tmp_path, "iqm.json", results.iqm(*(np.asarray(bits, int) for bits in circuits)))
    written(tmp_path, "ibm.json", results.ibm_json(results.sampler_result(*circuits)))
    readings = []
    for number, (arguments, said) in enumerate(
        [("signs.npz --encoding signs", "−1 as 1"), ("iqm.json", "IQM"), ("ibm.json", "sampler")]
    ):
        chip.start(f"{number}.db")
        _, out, err = command(f"health {arguments} --log {number}.db --json")
        found = json.loads(out)
        assert said in str(found["layout"].values()), err
        readings.append([reading["value"] for reading in found["status"]])
    assert readings[0] == readings[1] == readings[2] != []
    assert found["time"] == RAN.isoformat()

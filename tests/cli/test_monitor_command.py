import io
import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import qasm2, qasm3, qpy

import qcp
from qcp.cli import main
from tests.drift.monitor.cases import short_monitor
from tests.jobs import stand_in

DESIGN = ["--before", "sx", "--after", "rx(pi/2+{x})", "--drift", "0.2,0.5"]
DESIGN += ["--readout-error", "0.02"]
STATE = ["--state", "watch.json"]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*flags):
        with pytest.raises(SystemExit) as stop:
            main(["monitor", *map(str, flags)])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def keys():
    short_monitor().start().save("watch.json")
    return short_monitor().simulate(1500, 1200, 0.3, seed=1)


def test_the_design_alone(command):
    status, out, _ = command(*DESIGN)
    assert status == 0 and "4 bursts" in out and "Expected delay" in out


def test_a_rehearsal_with_a_jump(command):
    status, out, _ = command(*DESIGN, "--at", 1200, "--jump", 0.3, "--json", "--plot", "a.svg")
    result = json.loads(out)
    assert status == 5 and result["shots"] == 2200 and 1200 < result["alarm"]["shot"] < 1230
    assert result["refined"]["drift"] == pytest.approx(0.3, abs=0.02)
    assert all(word in Path("a.svg").read_text() for word in ("alarm", "threshold", "95% interval"))


@pytest.mark.slow
def test_a_rehearsal_goes_on_from_its_file(command):
    command(*DESIGN, *STATE, "--shots", 700, "--seed", 3)
    status, out, _ = command(*STATE, "--shots", "1.5e3", "--json", "--plot", "a.png")
    assert status == 0 and out == command(*DESIGN, "--shots", 1500, "--seed", 3, "--json")[1]
    assert "holds a rehearsal" in command("-", *STATE)[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "load"),
    [
        (["shot.qasm"], qasm3.load),
        (["shot.qasm", "--format", "QASM2"], qasm2.load),
        (["shot.qpy"], lambda name: qpy.load(io.BytesIO(Path(name).read_bytes()))[0]),
    ],
)
def test_export(command, keys, flags, load):
    for _ in range(2):
        assert command(*STATE, "--export", *flags)[0] == 0
    counts = load(flags[0]).count_ops()
    assert (counts["measure"], counts["barrier"]) == (4, 2 * sum(short_monitor().lengths))
    Path("notes.txt").write_text("mine")
    assert "choose another name" in command(*STATE, "--export", "notes.txt")[2]


def test_a_growing_file_counts_once_and_gives_a_time(command, keys):
    lines = [f"2025-03-01T10:{n // 60:02}:{n % 60:02},{key}\n" for n, key in enumerate(keys)]
    Path("shots.csv").write_text("".join(lines[:600]) + "half a li")
    assert "line 601" in command("shots.csv", *STATE)[2]
    assert qcp.load_watch("watch.json").shots == 600
    Path("shots.csv").write_text("".join(lines))
    for _ in range(2):
        status, out, err = command("shots.csv", *STATE)
        assert status == 5 and "count only once" in err and "2025-03-01T10:20:00 (95%" in out
        assert qcp.load_watch("watch.json").shots == 1500


def test_a_file_with_other_shots_is_read_whole(command, keys):
    for part in (keys[:600], keys[600:]):
        Path("shots.txt").write_text("\n".join(part))
        command("shots.txt", *STATE)
    assert qcp.load_watch("watch.json").alarm == short_monitor().start().update(keys)


def test_a_pipe_is_read_until_the_alarm(command, keys, monkeypatch):
    lines = (f"{key}\n".encode() for key in keys)
    pipe = SimpleNamespace(read1=lambda _: next(lines, b""))
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=pipe))
    status, out, _ = command("-", *STATE, "--json")
    assert status == 5 and json.loads(out)["shots"] == json.loads(out)["alarm"]["shot"] + 1
    refined = json.loads(command("-", *STATE, "--json")[1])["refined"]
    assert refined["sign_known"] and refined["drift"] == pytest.approx(0.3, abs=0.03)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot tell that a pipe is idle")
def test_an_idle_pipe_is_saved_and_an_interrupt_gives_the_findings(command, keys, monkeypatch):
    class Idle(io.BytesIO):
        """Delivers two batches, and is then interrupted while it waits."""

        def fileno(self):
            return silent

        def read1(self, _):
            if block := super().read1(2750):
                return block
            assert qcp.load_watch("watch.json").shots == 1100
            raise KeyboardInterrupt

    silent, writer = os.pipe()
    content = "".join(f"{key}\n" for key in keys[:1100]).encode()
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=Idle(content)))
    status, out, _ = command("-", *STATE)
    os.close(silent), os.close(writer)
    assert status == 130 and "No alarm in 1,100 shots" in out


def test_a_device_is_used_only_when_asked_for(command, monkeypatch):
    server = stand_in.install(monkeypatch)
    monkeypatch.setattr("qcp.jobs.waiting.time.sleep", lambda _: server.finish())
    flags = ["--before", "id", "--after", "x", "--backend", stand_in.DEVICE, "--shots", 150]
    assert "--state" in command(*flags, "--yes")[2]
    assert "give --yes" in command(*flags, *STATE)[2]
    assert command(*flags, "--at", 100, "--seed", 1)[0] == 5 and not server.requests
    status, out, err = command(*flags, *STATE, "--yes")
    assert status == 0 and "Not ready: 150" in out and "in 2 jobs" in err


def test_a_watch_of_the_first_version_goes_on(command):
    shutil.copy(
        Path(__file__).parent.parent / "drift" / "monitor" / "watch_version_1.json", "watch.json"
    )
    Path("shots.txt").write_text("1111\n" * 9)
    status, out, _ = command("shots.txt", *STATE, "--export", "shot.qasm", "--json")
    assert status == 5 and json.loads(out)["alarm"]["change_point"] == 40


def test_an_alarm_is_acknowledged_and_a_tolerance_added_in_the_same_file(command, keys):
    Path("shots.txt").write_text("\n".join(keys))
    assert "any change at all" in command("shots.txt", *STATE)[1]
    assert "acknowledge this" in command(*STATE, "--tolerance", 0.05)[2]
    assert command("absent.txt", *STATE, "--acknowledge")[0] == 2
    status, out, err = command(*STATE, "--acknowledge", "--tolerance", 0.05)
    assert status == 0 and "acknowledged  at shot 1,500" in out and "circuit stays" in err
    assert "whose tolerance is 0.05" in command(*STATE, "--tolerance", 0.04)[2]
    Path("more.txt").write_text("\n".join(short_monitor().simulate(500, 200, 0.3, seed=2)))
    status, out, _ = command("more.txt", *STATE, "--tolerance", 0.05, "--json", "--plot", "a.svg")
    events = [(event["kind"], round(event["shot"], -1)) for event in json.loads(out)["events"]]
    assert status == 5 and events == [("change", 1200), ("acknowledged", 1500), ("change", 1700)]


def test_a_channel_file_that_has_changed_is_noticed(command):
    np.save("after.npy", np.array([[0, 1], [1, 0]]))
    flags = ["--before", "id", "--after", "after.npy", *STATE]
    assert command(*flags)[0] == command(*flags)[0] == 0
    np.save("after.npy", np.diag([1, -1]))
    assert "other channels" in command(*flags)[2] and "other" in command(*STATE, "--shots", 5)[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*DESIGN, "--after", "sx then rz({x})"], "--after is given 2 times"),
        ([*STATE, "--acknowledge"], "no alarm"),
        ([*DESIGN, "--acknowledge"], "--state"),
        ([*STATE, "--give-up"], "waiting for no job"),
        ([], "give --before and --after"),
        ([*STATE, "--drift", "0.1,0.5"], "whose drift is"),
        ([*DESIGN[:4], "--drift", "small"], "--drift: expected two numbers"),
        ([*STATE, "--jump", 0.3], "--at"),
        ([*DESIGN, "--state", "new", "--export", "new"], "name one file"),
        ([*STATE, "--at", 5], "drift x after the change"),
        ([*STATE, "--at", 50, "--jump", 0.3, "--shots", 10], "at most 10"),
        ([*STATE, "shots.txt", "--shots", 10], "not both"),
        ([*STATE, "absent.txt"], "absent.txt: no such file"),
        ([*STATE, "watch.json"], "error: watch.json: holds"),
        ([*STATE, "--plot", "a.png"], "no shot"),
    ],
)
def test_refusals(command, keys, flags, message):
    status, out, err = command(*flags)
    assert status == 2 and message in err and not out


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        (["--format", "qasm2"], "without --export"),
        (["--dialect", "cirq"], "without --export"),
        (["--bit-order", "left"], "without a file"),
        (["--job-shots", 100], "no job is sent"),
        (["--job-shots", 100, "--shots", 50], "no job is sent"),
    ],
)
def test_a_flag_without_effect_is_pointed_out(command, flags, warning):
    watch = short_monitor().start()
    if "--shots" not in flags:
        watch.update(["0000"] * 10)
    watch.save("watch.json")
    status, _, err = command(*STATE, *flags)
    assert status == 0 and warning in err


@pytest.mark.slow
def test_a_watch_finds_its_chip_file_again_from_another_folder(command, monkeypatch):
    shutil.copy(Path(qcp.__file__).parents[1] / "examples/chip.toml", "Chip.toml")
    assert command(*DESIGN, *STATE, "--backend", "Chip.toml", "--qubits", 1, "--shots", 50)[0] == 0
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    flags = ["--backend", "../Chip.toml", "--tolerance", 0.05, "--export", "shot.qasm"]
    status, out, _ = command("--state", "../watch.json", *flags, "--shots", 100, "--json")
    assert status == 0 and json.loads(out)["shots"] == 100
    assert "sx $1;" in Path("shot.qasm").read_text()

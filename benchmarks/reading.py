"""How fast files of shots are read, beside what NumPy or the standard library takes for them."""

import gzip
import json
import tempfile
from pathlib import Path

import numpy as np

import qcp
from benchmarks.measuring import duration, isolated, machine, publish, table

PAGE = "performance/shots.md"
_READ = "from qcp.shots.read import read_shots"
_PLAIN = "import csv, gzip, json, numpy as np"
_BASELINES = {
    ".txt": "np.loadtxt({!r}, dtype='S156')",
    ".gz": "np.loadtxt({!r}, dtype='S4')",
    ".01": "np.loadtxt({!r}, dtype='S4')",
    ".dets": "open({!r}).read().split()",
    ".csv": "sum(1 for _ in csv.reader(open({!r})))",
    ".npy": "np.load({!r})",
    ".json": "json.load(open({!r}))",
}


def measure() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = [*_whole(folder, 2 * 10**6, 4), *_whole(folder, 10**6, 156)]
        header = ["shots", "bits", "form", "time", "peak memory", "baseline"]
        publish(PAGE, "reading", table(header, rows))
        header = ["shots", "source", "time", "memory added"]
        publish(PAGE, "watching", table(header, _watched(folder)))
    publish(PAGE, "machine", machine())


def _lines(bits: np.ndarray, between: str = "") -> bytes:
    step = 1 + len(between)
    text = np.full((len(bits), step * bits.shape[1] + (not between)), ord(between or "0"), np.uint8)
    text[:, : step * bits.shape[1] : step] = bits + ord("0")
    text[:, -1] = ord("\n")
    return text.tobytes()


def _events(bits: np.ndarray) -> bytes:
    width = bits.shape[1]
    lines = [
        "shot" + "".join(f" D{bit}" for bit in range(width) if key >> bit & 1) + "\n"
        for key in range(2**width)
    ]
    return "".join(lines[key] for key in bits @ (1 << np.arange(width))).encode()


def _download(bits: np.ndarray) -> bytes:
    samples = list(map(hex, (bits @ (1 << np.arange(bits.shape[1]))).tolist()))
    register = {"samples": samples, "num_bits": bits.shape[1]}
    return json.dumps({"results": [{"data": {"c": register}}]}).encode()


def _whole(folder: Path, shots: int, width: int) -> list[list[object]]:
    bits = np.random.default_rng(1).integers(0, 2, (shots, width), np.uint8)
    keys = _lines(bits)
    np.save(folder / "bits.npy", bits.astype(bool))
    forms = {
        "`.npy` of bits": ("bits.npy", None),
        "a key a line": ("keys.txt", keys),
        "CSV of bits": ("bits.csv", _lines(bits, ",")),
        "`memory` JSON": ("keys.json", json.dumps({"memory": keys.decode().split()}).encode()),
    }
    if width == 4:
        dates = (np.datetime64("2026-03-04T09:00:00.000") + np.arange(shots)).astype("S")
        timed = b"".join(b"%s,%s\n" % row for row in zip(dates, keys.split(), strict=True))
        forms["a key a line, gzip"] = "keys.gz", gzip.compress(keys, 1)
        forms["CSV of dates and keys"] = "timed.csv", b"time,key\n" + timed
        forms["Stim's `01`"] = "shots.01", keys
        forms["Stim's `dets`"] = "shots.dets", _events(bits)
        forms["IBM's REST download"] = "rest.json", _download(bits)
    rows = []
    for form, (name, content) in forms.items():
        path = folder / name
        if content is not None:
            path.write_bytes(content)
        seconds, peak, _ = isolated(_READ, f"assert len(read_shots({str(path)!r})) == {shots}")
        plain = isolated(_PLAIN, _BASELINES[path.suffix].format(str(path)))[0]
        rows.append(
            [f"{shots:,}", width, form, duration(seconds), f"{peak:.0f} MB", duration(plain)]
        )
        path.unlink()
    return rows


def _watched(folder: Path) -> list[list[object]]:
    qcp.monitor("id", "x", readout_error=0.01).start().save(state := folder / "watch.json")
    setup = (
        "import qcp; from pathlib import Path; from qcp.drift.monitor.feeds.reading import *\n"
        f"watch, file = qcp.load_watch({str(state)!r}), Path({str(folder / 'keys.txt')!r})"
    )
    sources = {
        "a file": "read_file(watch, None, file)",
        "a stream": "read_pipe(watch, None, file.open('rb'), 'pipe')",
    }
    rows = []
    for shots in (10**5, 10**6, 4 * 10**6):
        bits = np.random.default_rng(1).random((shots, 4)) < 0.01
        (folder / "keys.txt").write_bytes(_lines(bits.astype(np.uint8)))
        for source, work in sources.items():
            seconds, _, added = isolated(setup, f"{work}; assert watch.shots == {shots}")
            rows.append([f"{shots:,}", source, duration(seconds), f"{added:.0f} MB"])
    return rows

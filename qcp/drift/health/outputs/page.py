"""The chip's page: one HTML file that needs no script and fetches nothing."""

from collections import Counter, defaultdict
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from qcp.common.text import counted, printable
from qcp.drift.health.findings import site_name, worded
from qcp.drift.health.log import HealthLog
from qcp.drift.health.outputs.drawing import HEIGHT, WIDTH, chart, qubit_places
from qcp.drift.health.parts import BROKEN, OK, OUT, PARAMETERS, UNKNOWN, Part
from qcp.records.atomic import check_output, write_atomically

# These keep the page of a long log at a few megabytes.
_MOST_ROUNDS, _MOST_EVENTS = 150, 500
_MARK = b'<meta name="generator" content="qcp health">'
_WORST_FIRST = (OUT, BROKEN, UNKNOWN, OK)


def check_page_path(path: Path) -> None:
    check_output(path, "a chip's page", lambda old: _MARK in old.read_bytes()[:500])


def write_page(log: HealthLog, path: Path) -> None:
    check_page_path(path)
    status, events, history = log.status(), log.events(), log.history(_MOST_ROUNDS)
    turns, sites = defaultdict(list), defaultdict(list)
    for event in events:
        turns[Part(event.parameter, event.qubits)].append(event.round)
    for part, reading in status.items():
        sites[part.qubits].append(reading)
    charts = {
        part: chart(history, column, log.tolerances[part.parameter], turns[part])
        for column, part in enumerate(history.parts if log.rounds else ())
    }
    worst = [min(each, key=lambda r: _WORST_FIRST.index(r.state)) for each in sites.values()]
    maps = {name: [r for r in status.values() if r.parameter == name] for name in PARAMETERS}
    out = [reading for reading in status.values() if reading.state == OUT]
    environment = Environment(
        loader=PackageLoader(__package__, ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(worded=worded, site_name=site_name, counted=counted)
    page = environment.get_template("page.html").render(
        log=log,
        backend=printable(log.backend),
        counts=Counter(reading.state for reading in status.values()),
        maps={"any": worst} | {name: readings for name, readings in maps.items() if readings},
        places=qubit_places(list(log.qubits), list(log.pairs)),
        out=sorted(out, key=lambda r: turns[Part(r.parameter, r.qubits)][-1:], reverse=True),
        lost=[(qubit,) for qubit in log.lost()],
        sites=sites,
        charts=charts,
        size=(WIDTH, HEIGHT),
        times=history.times,
        events=events[: -_MOST_EVENTS - 1 : -1],
        all_events=len(events),
    )
    write_atomically(path, page.encode())

"""The chip's page: one HTML file that fetches nothing.

Its one script makes a part's history a modal dialog. Without scripts, a link still shows it.
"""

import base64
import hashlib
from collections import Counter, defaultdict
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from qcp.common.files import check_output, write_atomically
from qcp.common.progress import activity
from qcp.common.text import counted, printable
from qcp.drift.health.findings import HealthEvent, HealthReading, site_name, worded
from qcp.drift.health.log import HealthLog
from qcp.drift.health.outputs.drawing import HEIGHT, WIDTH, chart, qubit_places
from qcp.drift.health.outputs.overview import ChipOverview, by_parameter, how_many
from qcp.drift.health.parts import BROKEN, OK, OUT, PARAMETERS, UNKNOWN, Part, Site

# These keep the page of a long log at a few megabytes.
_MOST_ROUNDS, _MOST_EVENTS = 150, 500
# This stands near the start of the page.
_MARK, _HEAD_BYTES = b'<meta name="generator" content="qcp health">', 500
_WORST_FIRST = (OUT, BROKEN, UNKNOWN, OK)


def check_page_path(path: Path) -> None:
    check_output(path, "a chip's page", lambda old: _MARK in old.read_bytes()[:_HEAD_BYTES])


@activity("Writing the page")
def write_page(log: HealthLog, path: Path) -> None:
    check_page_path(path)
    overview, events, history = ChipOverview(log), log.events(), log.history(_MOST_ROUNDS)
    events_of: dict[Part, list[HealthEvent]] = defaultdict(list)
    for event in events:
        events_of[Part(event.parameter, event.qubits)].append(event)
    sites: dict[Site, list[HealthReading]] = defaultdict(list)
    for part, reading in overview.status.items():
        sites[part.qubits].append(reading)
    charts = {
        part: chart(history, column, log.tolerances[part.parameter], events_of[part])
        for column, part in enumerate(history.parts)
    }

    def latest_event(reading: HealthReading) -> int:
        own = events_of[Part(reading.parameter, reading.qubits)]
        return own[-1].round if own else 0

    page = _template().render(
        log=log,
        backend=printable(log.backend),
        overview=overview,
        counts=Counter(reading.state for reading in overview.status.values()),
        maps=_maps(sites),
        places=qubit_places(list(log.qubits), log.pairs),
        out=sorted(overview.out, key=latest_event, reverse=True),
        sites=sites,
        charts=charts,
        size=(WIDTH, HEIGHT),
        times=history.times,
        events=events[::-1][:_MOST_EVENTS],
        all_events=len(events),
    )
    write_atomically(path, page.encode())


def _maps(sites: dict[Site, list[HealthReading]]) -> dict[str, list[HealthReading]]:
    """What each map shows: "any" the worst reading of each site, and the others one parameter."""
    worst = [min(own, key=lambda each: _WORST_FIRST.index(each.state)) for own in sites.values()]
    readings = [reading for own in sites.values() for reading in own]
    maps = {name: [each for each in readings if each.parameter == name] for name in PARAMETERS}
    return {"any": worst} | {name: shown for name, shown in maps.items() if shown}


def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__, ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = worded, site_name, counted, by_parameter, how_many, script_hash
    return environment.get_template("page.html", globals={each.__name__: each for each in helpers})


def script_hash(script: str) -> str:
    """As a Content-Security-Policy names the one script that may run."""
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()

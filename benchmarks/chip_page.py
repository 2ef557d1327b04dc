"""The picture of a chip's page, and how long the page of a year takes to write and to open."""

import shutil
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

from playwright.sync_api import sync_playwright

import qcp
from benchmarks.measuring import DOCS, duration, publish, table
from qcp.drift.health.outputs.page import write_page

_YEAR = 365 * 24
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def measure() -> None:
    with tempfile.TemporaryDirectory() as name, sync_playwright() as driver:
        database, file = Path(name, "chip.db"), Path(name, "chip.html")
        log = qcp.health("fake_marrakesh").start(database)
        log.rehearse(week=True, seed=1)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)

        def opened(picture: Path | None) -> float:
            """The processor seconds that the browser's main thread takes to show the page."""
            page = browser.new_page(viewport={"width": 1700, "height": 1520})
            session = page.context.new_cdp_session(page)
            session.send("Performance.enable", {"timeDomain": "threadTicks"})
            page.goto(file.as_uri())
            page.screenshot(path=picture)
            metrics = session.send("Performance.getMetrics")["metrics"]
            return next(each["value"] for each in metrics if each["name"] == "TaskDuration")

        def row(picture: Path | None) -> list[str]:
            start = time.process_time()
            write_page(log, file)
            writing, opening = time.process_time() - start, opened(picture)
            counts = f"{log.rounds:,}", f"{len(log.events()):,}"
            size = f"{file.stat().st_size / 1e6:.1f} MB"
            return [*counts, size, duration(writing), duration(opening)]

        rows = [row(DOCS / "images" / "health_page.png")]
        _repeat(database, log.rounds)
        rows.append(row(None))
    header = ["rounds", "events", "page", "writing", "opening and drawing"]
    publish("performance/page.md", "page", table(header, rows))


def _repeat(path: Path, week: int) -> None:
    """Fill the log up to a year of hourly rounds, with copies of its rounds and events."""
    with closing(sqlite3.connect(path)) as database, database:
        for shift in range(week, _YEAR, week):
            database.execute(
                "INSERT INTO rounds SELECT number + ?1, time, shots, NULL, readings"
                " FROM rounds WHERE number <= ?2",
                (shift, week),
            )
            database.execute(
                "INSERT INTO events SELECT round + ?1, part, state, shot, time, reading, shift_of"
                " FROM events WHERE round <= ?2",
                (shift, week),
            )

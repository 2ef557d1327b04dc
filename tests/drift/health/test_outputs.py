import shutil
from itertools import combinations
from math import dist

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from qiskit.transpiler import CouplingMap

import qcp
from qcp.drift.health.findings import HealthEvent, HealthHistory
from qcp.drift.health.health import health
from qcp.drift.health.outputs.drawing import HEIGHT, WIDTH, chart, qubit_places
from qcp.drift.health.outputs.metrics import write_metrics
from qcp.drift.health.outputs.overview import ChipOverview
from qcp.drift.health.outputs.page import write_page
from qcp.drift.health.outputs.text import report_lines
from qcp.drift.health.parts import STATES, Part

NAME = '</title><script>document.title="run"</script><img src=x> "a\\b"'
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def log():
    made = health("fake_manila").start()
    made.rehearse(rounds=3, faults=["frequency:3=-30e3@2"], seed=1)
    made.backend = NAME
    return made


def samples_in(path):
    families = text_string_to_metric_families(path.read_text(encoding="utf-8"))
    return [sample for family in families for sample in family.samples]


def test_metrics_hold_the_last_round(log, tmp_path):
    write_metrics(log, path := tmp_path / "chip.prom")
    samples = samples_in(path)

    def found(name, **labels):
        return [s for s in samples if s.name == name and labels.items() <= s.labels.items()]

    out = [s.labels for s in found("qcp_state", state="out") if s.value]
    shared = {"backend": NAME, "log": str(path)}
    assert out == [shared | {"parameter": "frequency", "qubits": "3", "state": "out"}]
    (value,) = found("qcp_frequency_hertz", qubits="3", kind="value")
    assert value.value == pytest.approx(-30e3, rel=0.1)
    assert found("qcp_rounds")[0].value == 3 and found("qcp_entangler_radians", qubits="3-4")
    assert found("qcp_t2_seconds", qubits="3") and found("qcp_gate_error_ratio", qubits="3-4")
    assert any("ZZ" in sample.labels["what"] for sample in found("qcp_not_watched"))


def test_two_logs_of_one_chip_share_no_series(tmp_path):
    series = []
    for folder in ("a", "b"):
        log = health("fake_manila", qubits=[0]).start(tmp_path / folder / "chip.db")
        log.rehearse(seed=1)
        write_metrics(log, path := tmp_path / "chip.prom")
        series.append({(s.name, *sorted(s.labels.items())) for s in samples_in(path)})
    assert series[0] and not series[0] & series[1]


@pytest.fixture(scope="module")
def troubled():
    """A chip that has lost qubit 0, whose qubit 3 is far detuned, and which has few shots."""
    made = health("fake_manila").start()
    made.rehearse(2, 300, faults=["amplitude:0=-1.5708", "frequency:3=3e5"], seed=1)
    return made


@pytest.fixture(scope="module")
def shifted():
    """A chip on which every T1 has fallen to a third, and which then loses qubit 5."""
    made = health("fake_guadalupe").start()
    faults = [f"t1:{qubit}=0.3" for qubit in made.qubits]
    made.rehearse(2, faults=[*faults, "amplitude:5=-1.5708@2"], seed=1)
    return made


def test_metrics_and_text_name_lost_qubits_reasons_and_root_causes(troubled, tmp_path):
    write_metrics(troubled, path := tmp_path / "metrics")
    samples = samples_in(path)
    assert [s.value for s in samples if s.name == "qcp_lost_qubits"] == [1]
    unknown = [reading for reading in troubled.status().values() if reading.state == "unknown"]
    assert sum(s.name == "qcp_unknown_reason" for s in samples) == len(unknown) > 0
    causes = [s.labels for s in samples if s.name == "qcp_root_cause"]
    assert {(c["cause_parameter"], c["cause_qubits"]) for c in causes} == {("frequency", "3")}
    text = "\n".join(report_lines(troubled, ChipOverview(troubled), []))
    assert "Unknown while frequency of qubit 3 is out:" in text and "None" not in text
    assert "can be named: qubit 0" in text and "Not watched: static ZZ" in text


def test_a_shift_of_the_whole_chip_is_shown_once(shifted, tmp_path):
    (event,) = [event for event in shifted.events() if event.parameter == "t1"]
    assert event.qubits == () and shifted.lost() == [5]
    text = "\n".join(report_lines(shifted, ChipOverview(shifted), []))
    assert "shift of the whole chip:\n  t1 of 16 qubits" in text and "t1 of qubit" not in text
    write_metrics(shifted, path := tmp_path / "metrics")
    counts = [s for s in samples_in(path) if s.name == "qcp_chip_shift_parts"]
    assert {s.labels["parameter"]: s.value for s in counts}["t1"] == 16
    write_page(shifted, path := tmp_path / "page")
    assert path.read_text(encoding="utf-8").count("The whole chip: T1") == 1


@pytest.mark.parametrize("write", [write_metrics, write_page])
def test_only_its_own_file_is_replaced_even_before_the_first_round(write, tmp_path):
    empty = health("fake_manila", qubits=[2]).start()
    for _ in range(2):
        write(empty, tmp_path / "own")
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(qcp.InputError, match="choose another name"):
        write(empty, tmp_path / "notes")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes", "own"]


@pytest.mark.parametrize(
    "coupling",
    [CouplingMap.from_grid(3, 4), CouplingMap.from_ring(7), CouplingMap([(0, 1), (2, 3)])],
)
def test_qubits_never_overlap_and_couplers_are_short(coupling):
    pairs = sorted({tuple(sorted(edge)) for edge in coupling})
    places = qubit_places(list(coupling.physical_qubits), pairs)
    assert min(dist(a, b) for a, b in combinations(places.values(), 2)) > 0.98
    assert max(dist(places[a], places[b]) for a, b in pairs) < 1.3


def test_a_history_has_gaps_and_shows_times_out_from_events_and_from_samples():
    value = np.array([[0.0], [np.nan], [0.0]])
    state = np.array([[STATES.index(name)] for name in ("ok", "unknown", "out")])
    rounds, part = np.array([1, 300, 600]), Part("amplitude", (0,))
    history = HealthHistory([part], rounds, [], state, value, value - 1, value + np.inf, 0 * value)
    events = [
        HealthEvent(*part, name, 0, (0, 0), 0, round=number, time="", shot=None)
        for name, number in (("out", 101), ("back", 111))
    ]
    drawn = chart(history, 0, 0.005, events)
    assert drawn.value.count("M") == 2 and "L" not in drawn.value
    assert WIDTH == 600 and drawn.out == f"M100 0H110V{HEIGHT}H100zM599 0H601V{HEIGHT}H599z"


@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("needs Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER, args=QUIET_BROWSER)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a log's page, and checks in the end that it fetched nothing and had no error."""
    path, requests, errors, pages = tmp_path / "chip.html", set(), [], []

    def page_of(log, width=1400, **options):
        write_page(log, path)
        pages.append(page := browser.new_page(viewport={"width": width, "height": 800}, **options))
        page.on("request", lambda request: requests.add(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(path.as_uri())
        return page

    yield page_of
    for page in pages:
        page.close()
    assert requests == {path.as_uri()} and not errors


def test_the_page_shows_a_fault_by_shape_and_in_words_and_runs_no_name(opened, log):
    page = opened(log)
    assert page.inner_text("h1") == NAME and page.title().startswith(NAME)
    assert (page.locator("script").count(), page.locator("img").count()) == (1, 0)
    assert page.locator("#map-amplitude .out").count() == 0 and page.is_visible("#map-t2")
    marked = page.locator("#map-frequency a:has(use[href='#out'])")
    assert marked.locator("text").text_content() == "3"
    assert "out of tolerance" in page.inner_text(".events tr:nth-child(2)")
    assert "ZZ" in page.inner_text("#not-watched")
    assert page.locator("#map-entangler text").all_text_contents() == list("01234")
    assert not page.is_visible("#q3")
    marked.click()
    assert "Frequency: out of tolerance" in page.inner_text("#q3")
    assert page.locator("#q3 .chart:visible").count() == 7
    page.click("#q3 >> text=Close")
    assert not page.is_visible("#q3")


def test_the_keyboard_reaches_the_first_fault_at_once_and_stays_in_its_popup(opened, troubled):
    page = opened(troubled)

    def focused():
        return page.evaluate("document.activeElement.textContent")

    page.keyboard.press("Tab")
    assert focused() == "Qubit 0"
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    for key in ["Tab"] * 4 + ["Shift+Tab"] * 5:
        page.keyboard.press(key)
        assert page.evaluate("document.activeElement.closest('dialog')?.id") == "q3"
    page.keyboard.press("Escape")
    assert not page.is_visible("#q3") and focused() == "Qubit 3"
    # A healthy part is reached through the list, since the maps' links are no stops.
    page.keyboard.press("Tab")
    page.keyboard.type("pair 1-2")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert page.is_visible("#q1-2")


def test_on_a_phone_the_faults_come_before_the_maps(opened, troubled):
    page = opened(troubled, width=390)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    fault = page.locator(".now article").first.bounding_box()
    assert fault["y"] < min(800, page.locator("#map-any").bounding_box()["y"])
    page.click(".now a >> nth=1")
    assert page.locator("#q3").bounding_box()["width"] <= 390


def test_a_lost_qubit_is_drawn_and_counted_and_unknown_has_its_reason(opened, troubled):
    page = opened(troubled)
    assert page.locator("#map-any a:has(use[href='#lost']) text").all_text_contents() == ["0"]
    assert page.inner_text("#count-lost b") == "1" and "1 lost" in page.title()
    articles = page.locator("dialog article:has(b.unknown)")
    assert articles.count() == page.locator("dialog article:has(b.unknown) .reason").count() > 0
    page.click("#map-any a[href='#q2-3']")
    page.click("#q2-3 .reason a >> nth=0")
    assert page.is_visible("#q3") and not page.is_visible("#q2-3")


def test_without_scripts_a_link_still_shows_a_history(opened, log):
    page = opened(log, java_script_enabled=False)
    page.click(".now a")
    assert page.is_visible("#q3")
    page.click("#q3 >> text=Close")
    assert not page.is_visible("#q3")

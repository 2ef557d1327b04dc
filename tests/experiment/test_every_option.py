"""Every public option takes effect, is refused, or warns.

The options are read from the signatures, so a new one fails here until it has a trial. A trial
calls a function with and without the option. Without it the call has to be repeatable and give
no warning, so whatever then happens is the option's doing.
"""

import contextlib
import inspect
import json
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from qiskit import QuantumCircuit
from qiskit.circuit.library import SGate, XGate
from qiskit.primitives import StatevectorSampler

import qcp
from qcp.common import progress
from qcp.sweeps.workers import Workers
from tests.jobs import stand_in

CHIP = str(Path(__file__).parents[2] / "examples" / "chip.toml")
GATES = qcp.Problem("id", "rz(2)", 2)
NOISY = qcp.Problem("id", "amplitude_damping(0.9)", 2)
WEAK = qcp.Problem("id then phase_damping(0.01)", "rz(2) then phase_damping(0.01)", 2)
ONE_USE = qcp.Problem("id", "rz(2)", 1)
EFFECT, REFUSED, WARNS = "takes effect", "is refused", "warns"


@dataclass(frozen=True)
class Trial:
    """A value for an option, what may come of it, and other arguments for both calls."""

    value: object
    outcomes: tuple = (EFFECT,)
    beside: dict = field(default_factory=dict)


def effect(value, **beside):
    return Trial(value, (EFFECT,), beside)


def refused(value, **beside):
    return Trial(value, (REFUSED,), beside)


def warns(value, **beside):
    return Trial(value, (WARNS,), beside)


def objected_to(value, **beside):
    return Trial(value, (REFUSED, WARNS), beside)


# By public name: a function that calls it and describes the result, and each option's trials.
CALLS, TRIALS = {}, {}


def trials_of(*names, **options):
    """Register a call. An option's entry is a value that takes effect, or a tuple of trials."""

    def register(call):
        for name in names:
            CALLS[name], TRIALS[name] = call, {}
            for option, given in options.items():
                given = (given,) if isinstance(given, Trial) else given
                are_trials = isinstance(given, tuple) and isinstance(given[0], Trial)
                TRIALS[name][option] = given if are_trials else (Trial(given),)
        return call

    return register


def listing(circuit):
    return [(p.name, p.params[:1], [circuit.find_bit(q).index for q in p.qubits]) for p in circuit]


def files():
    return {path.name: path.read_bytes() for path in Path().rglob("[!.]*") if path.is_file()}


@cache
def online():
    return qcp.design(GATES, "online")


@cache
def compiled():
    return qcp.compile(online(), CHIP)


ALWAYS_ONLINE = {"kind": "online", "criterion": "min-error"}
CRITERIA = {"criterion": "min-error", "max_wrong": 0.05, "within": 1}
ON_A_DEVICE = {
    "qubits": (effect([3, 2], backend=CHIP), refused([3, 2], backend="aer")),
    "decoder": effect("calibrated", backend=CHIP),
    "confidence": (effect(0.5, backend=CHIP, decoder="calibrated"), refused(0.5)),
    "echo": effect(False, backend=CHIP),
    "frame": effect(False, backend=CHIP),
    "change_points": [1],
    "play": refused("noise"),
}
# What these do to a file that has such parts is tested with the reader. Here they are given with
# plain bits, which have none of them.
OF_SHOTS = {
    "register": objected_to("other"),
    "array": objected_to("other"),
    "column": objected_to("other"),
    "bit_order": objected_to("middle"),
    "width": objected_to(1),
    "encoding": objected_to("signs"),
    "time_column": objected_to("other"),
    "jobs": objected_to("other"),
    "randomizations": objected_to(7),
}


def solving(**beside):
    """The trials of a solver in a figure of two gates, which needs none."""
    return {
        "solver": (refused("unheard of", **beside), warns("SCS", **beside)),
        "solver_options": (
            refused({"max_step_fraction": "all"}, **beside),
            warns({"max_iter": 99}),
        ),
    }


@trials_of("Problem", prior="minimax")
def _(**options):
    return qcp.Problem("id", "x", 2, **options)


@trials_of("nearest", form=effect("superop", form="ptm"), rank=effect(1, form="ptm"))
def _(**options):
    # It always warns of how far it has moved the process.
    with warnings.catch_warnings(action="ignore"):
        return qcp.nearest(
            np.diag([1, 0.9, 0.9, 1]) + 0.01 * np.eye(4, k=1), **options
        ).kraus.tolist()


@trials_of("tradeoff", criterion="min-error")
def _(**options):
    return qcp.tradeoff(NOISY, **options)(0.2)


@trials_of(
    "bounds",
    **CRITERIA,
    exact=True,
    tight=True,
    certificate=(effect("proof.npz"), refused("proof.txt")),
    solver=(effect("SCS", exact=True), warns("SCS")),
    solver_options=(
        refused({"bogus": 1}, exact=True, solver="SCS"),
        warns({"max_iter": 99}),
        warns({"max_iter": 99}, tight=True, problem=GATES),
    ),
)
def _(problem=NOISY, **options):
    return qcp.bounds(problem, **options)


@trials_of("asymptotic_bounds", **CRITERIA, certificate="proof.npz")
def _(**options):
    return qcp.asymptotic_bounds("id", "rz(1)", **options)


@trials_of(
    "design",
    **CRITERIA,
    kind="gram",
    backend=effect(StatevectorSampler()),
    device_wrong=(effect(0.2, backend=CHIP, kind="online", problem=ONE_USE), refused(0.1)),
    qubits=(
        effect([3, 2], backend=CHIP, kind="online"),
        refused([99, 100], backend=CHIP, kind="online"),
        refused([0, 2, 1], backend=CHIP, kind="online"),
        refused([0, 1]),
    ),
    reads=(effect(2), refused(2, kind="gram")),
    memory=(
        effect(0, criterion="min-error"),
        refused(1, kind="online"),
        refused(1),
    ),
    play=(effect("channel", problem=WEAK, backend=CHIP, **ALWAYS_ONLINE), refused("noise")),
    gates=(
        warns(0, kind="variational", problem=NOISY, max_wrong=0.05),
        refused(2, kind="online"),
        refused(2),
        refused(-1, criterion="min-error"),
    ),
    solver=(effect("SCS", kind="sdp"), warns("SCS")),
    solver_options=(
        refused({"bogus": 1}, kind="sdp", solver="SCS"),
        warns({"max_iter": 99}),
    ),
)
def _(problem=GATES, **options):
    tester = qcp.design(problem, **options)
    qubits = options.get("backend") == CHIP and qcp.compile(tester, CHIP).qubits
    return tester, tester.success, tester.skeleton.bits, qubits


@trials_of(
    "compare",
    **CRITERIA,
    kinds=["deferred"],
    qubits=[3],
    confidence=0.5,
    memory=(
        effect(0, kinds=None, criterion="min-error", problem=ONE_USE, qubits=[2]),
        refused(1),
    ),
    gates=refused(2),
    play=effect("channel", problem=WEAK, criterion="min-error"),
)
def _(problem=GATES, **options):
    return qcp.compare(problem, CHIP, **{"kinds": ["online"]} | options).to_dict()["rows"]


@trials_of(
    "compile",
    qubits=[3, 2],
    echo=False,
    frame=effect(False, echo=False),
    play=effect("channel", noisy=True),
)
def _(noisy=False, **options):
    tester = qcp.design(WEAK, **ALWAYS_ONLINE) if noisy else online()
    return listing(qcp.compile(tester, "fake_manila", **options).circuit(1))


USES = {
    "change_point": effect(0, change_point=1),
    "uses": (
        effect([XGate()] * 2, uses=[XGate(), SGate()]),
        refused([XGate()] * 2, change_point=1),
    ),
}


@trials_of("Tester.circuit", **USES)
def _(**options):
    return listing(online().circuit(**options))


@trials_of("CompiledTester.circuit", **USES)
def _(**options):
    return listing(compiled().circuit(**options))


@trials_of("CompiledTester.compact_circuit", **USES)
def _(**options):
    return listing(compiled().compact_circuit(**options))


@trials_of("Tester.confusion", before="s", after="s", change_points=[1])
def _(**options):
    return online().confusion(**options).tolist()


@trials_of("Tester.rates", before="s", after="s")
def _(**options):
    return online().rates(**options)


@trials_of(
    "run",
    **ON_A_DEVICE,
    backend=CHIP,
    shots=21,
    seed=(effect(2), warns(2, backend=StatevectorSampler(seed=1), seed=None, kind="gram")),
    actual_before="s",
    actual_after="s",
    detuning=(effect(1e5, backend=CHIP), refused(1e5)),
    progress=False,
)
def _(kind="online", **options):
    tester = qcp.design(GATES, kind)
    return qcp.run(tester, **{"shots": 20, "seed": 1} | options).to_dict()


@trials_of(
    "export",
    **ON_A_DEVICE,
    format="qasm2",
    backend=CHIP,
    template=True,
    uses="x",
    dialect="cirq",
    barriers=False,
)
def _(**options):
    qcp.export(online(), "out", **options)
    return files()


READING = {
    "bit_order": effect("left", noisy=True),
    "register": warns("c"),
    "array": warns("0"),
    "column": warns("key"),
    "encoding": warns("signs"),
    "noisy": True,
    "decoder": (effect("plain", backend=CHIP), refused("calibrated")),
    "confidence": (effect(0.1, backend=CHIP), refused(0.1)),
}


def exported(backend, **options):
    """The folder of an export, with the calibrated decoder if it is for a device."""
    decoder = None if backend is None else "calibrated"
    qcp.export(online(), "out", backend=backend, decoder=decoder, **options)
    return "out"


@trials_of("analyze", **READING)
def _(backend=None, **options):
    counts = {1: {"010": 5, "000": 5, "100": 1}}
    return qcp.analyze(exported(backend), counts, **options).to_dict()


@trials_of("locate", **READING)
def _(backend=None, **options):
    counts = {"010": 5, "000": 5, "110": 1}
    return qcp.locate(exported(backend, template=True), counts, **options).to_dict()


def failed_job(server):
    qcp.submit(online(), stand_in.DEVICE, "jobs.json", 20)
    server.set_state("job-1", "Failed", "a trial")


@trials_of(
    "submit",
    **ON_A_DEVICE,
    shots=21,
    seed=(effect(2), warns(2, backend=stand_in.DEVICE, seed=None)),
    resubmit_failed=effect(True, backend=stand_in.DEVICE, seed=None, earlier=failed_job),
    confirm=refused(lambda size: False),
)
def _(server, backend="aer", earlier=None, **options):
    if earlier is not None:
        earlier(server)
    sent = qcp.submit(online(), backend, "jobs.json", **{"shots": 20, "seed": 1} | options)
    return server.requests, sent.report and sent.report.to_dict()


@trials_of("collect", wait=True, give_up=True, service=object())
def _(server, patch, **options):
    qcp.submit(online(), stand_in.DEVICE, "jobs.json", 20)
    patch.setattr("qcp.jobs.waiting.time.sleep", lambda seconds: server.finish())
    return [(job.state, job.error) for job in qcp.collect("jobs.json", **options).jobs]


RUNS = {"task": "run", "shots": 20}


@trials_of(
    "sweep",
    **CRITERIA,
    values=(effect([2], after="rz({x})", values=[1]), refused([1])),
    task="exact",
    prior="minimax",
    tight=True,
    kind=(effect("gram", **RUNS), refused("gram")),
    memory=(effect(0, criterion="min-error", **RUNS), refused(1)),
    gates=refused(2),
    play=(refused("gate"), warns("gate", after="amplitude_damping(0.9)", **RUNS)),
    backend=(effect(CHIP, **RUNS), refused(CHIP)),
    shots=(effect(21, **RUNS), refused(21)),
    seed=(effect(1, **RUNS), refused(1)),
    solver=(effect("SCS", task="exact", after="amplitude_damping(0.9)"), warns("SCS")),
    solver_options=(warns({"max_iter": 99}), warns({"max_iter": 99}, **RUNS)),
    output="sweep.csv",
    retry=warns(True),
    workers=1,
    executor=effect(ThreadPoolExecutor(1), workers=None),
    scheduler=refused("", workers=None),
    progress=False,
)
def _(patch, after="rz(2)", **options):
    processes = []

    def in_this_process(pool, study, points):
        processes.append(len(points))
        return map(study.evaluate, points)

    patch.setattr(Workers, "_on_processes", in_this_process)
    return qcp.sweep("id", after, steps=2, **{"workers": 0} | options), processes, files()


# ---- Figures


def drawn(plot, *arguments, ax=None, **options):
    """What a plot puts on its axes, and whether those are the ones that were given."""
    given = Figure().subplots() if ax else None
    found = plot(*arguments, ax=given, **options)
    pyplot.close("all")
    legend = found.get_legend()
    texts = [*found.texts, *([*legend.texts, legend.get_title()] if legend else [])]
    paths = [path.vertices for group in found.collections for path in group.get_paths()]
    shapes = [line.get_xydata() for line in found.lines] + paths
    return found is given, [t.get_text() for t in texts], [np.asarray(s).tolist() for s in shapes]


@cache
def watch():
    found = qcp.monitor("id", "x", readout_error=0.01).start()
    found.update(["0000"] * 1200 + ["1111"] * 5)
    return found


def stepping_shots():
    """[shot, bit] Bit 0 changes halfway, and bit 1 does not."""
    return np.random.default_rng(1).random((2000, 2)) < np.repeat([[0.3, 0.5], [0.6, 0.5]], 1000, 0)


def plot_trials(name, subject, **options):
    trials_of(f"plots.{name}", ax=True, **options)(
        lambda problem=None, **given: drawn(getattr(qcp.plots, name), problem or subject(), **given)
    )


plot_trials(
    "bounds",
    lambda: GATES,
    **CRITERIA,
    **solving(),
    steps=[1],
    limit=True,
    exact_up_to=effect(2, problem=NOISY),
    tight=effect(True, problem=NOISY, steps=[2]),
    label="mine",
)
plot_trials(
    "budget",
    lambda: GATES,
    **solving(max_wrong=[0.01]),
    max_wrong=[0.02, 0.1],
    exact=effect(True, problem=NOISY, max_wrong=[0.01]),
    tight=effect(True, problem=NOISY, max_wrong=[0.01]),
    within=effect(1, max_wrong=[0.01]),
    label=effect("mine", max_wrong=[0.01]),
)
plot_trials("tradeoff", lambda: GATES, criterion="min-error", label="mine")
plot_trials("polygon", lambda: GATES)
plot_trials("circuit", online, change_point=1, gates=True)
plot_trials("confusion", online)
plot_trials("success", lambda: qcp.run(online(), shots=20, seed=1))
plot_trials("comparison", lambda: qcp.compare(GATES, CHIP, kinds=["online"]))
plot_trials("chances", lambda: qcp.scan(stepping_shots()), bit=1)
plot_trials("readings", watch)
plot_trials("statistic", watch)


# ---- Drift between shots


@trials_of(
    "scan",
    **OF_SHOTS | {"bit_order": "right"},
    times=np.arange(2000.0),
    tolerance=0.4,
    false_alarm=1e-6,
)
def _(**options):
    return qcp.scan(stepping_shots(), **options).to_dict()


DRIFTING = {"before": "sx", "after": "rx(pi/2+{x})", "drift": (0.4, 0.5), "max_length": 4}


@trials_of(
    "monitor",
    drift=(effect((0.2, 0.3), **DRIFTING), refused((0.2, 0.3))),
    tolerance=effect(0.05, **DRIFTING),
    max_noise=(effect(0.01, tolerance=0.05, **DRIFTING), refused(0.01)),
    max_readout_error=(effect(0.1, tolerance=0.05, **DRIFTING), refused(0.1)),
    readout_error=0.01,
    false_alarm=1e-3,
    backend=effect(CHIP, before="x", after="sx"),
    qubits=(effect([3], backend=CHIP, before="x", after="sx"), refused([3])),
    max_length=effect(1, **DRIFTING),
)
def _(before="id", after="x", **options):
    return qcp.monitor(before, after, **options).to_dict()


@cache
def drifting():
    return qcp.monitor(**DRIFTING)


def own_gate():
    use = QuantumCircuit(1)
    use.rx(1.5, 0)
    return use


@trials_of("Monitor.circuit", use=own_gate())
def _(**options):
    return listing(drifting().circuit(**options))


@trials_of("Monitor.delay", drift=effect(0.5, drift=0.4), change_point=effect(3, drift=0.4))
def _(**options):
    return drifting().delay(**options)


CHANGING = {"change_point": 10, "drift": 0.4}


@trials_of(
    "Monitor.simulate",
    change_point=effect(20, **CHANGING),
    drift=(effect(0.5, **CHANGING), refused(0.5)),
    seed=effect(2, **CHANGING),
    actual_before="rx(1)",
    actual_after=(effect("ry({x})", **CHANGING), refused("x")),
    actual_readout_error=0.3,
)
def _(**options):
    return drifting().simulate(40, **{"seed": 1} | options)


def interrupted(server, call):
    """Leave a job under way, as a kill does."""
    server.after_accepting[1] = KeyboardInterrupt()
    with contextlib.suppress(KeyboardInterrupt):
        call()


def finishing(server, patch):
    """Let every job finish as soon as qcp waits for it."""
    patch.setattr("qcp.devices.job_limits.MAX_EXECUTIONS", 10**6)
    patch.setattr("qcp.jobs.waiting.time.sleep", lambda seconds: server.finish())


@trials_of("Monitor.run", job_shots=10, confirm=refused(lambda size: False), give_up=True)
def _(server, patch, **options):
    finishing(server, patch)
    watched = qcp.monitor("x", "sx", backend=stand_in.DEVICE)
    interrupted(server, lambda: watched.run("watch.json", 10))
    watched.run("watch.json", 40, **options)
    return [job["state"]["status"] for job in server.jobs.values()]


@trials_of("Watch.update", **OF_SHOTS, times=range(1205))
def _(**options):
    found = qcp.monitor("id", "x", readout_error=0.01).start()
    return found.update(["0000"] * 1200 + ["1111"] * 5, **options)


@trials_of("Watch.set_tolerance", max_noise=0.01, max_readout_error=0.1)
def _(**options):
    found = drifting().start()
    found.set_tolerance(0.05, **options)
    found.save("watch.json")
    return json.loads(Path("watch.json").read_text())["monitor"]


def events(found):
    return [(event.parameter, event.qubits, event.state, event.value) for event in found]


@trials_of("health", qubits=[2, 3], false_alarm=1e-9, tolerances={"amplitude": 0.05}, baseline=True)
def _(**options):
    log = qcp.health(CHIP, **{"qubits": [0, 2]} | options).start()
    log.rehearse(faults=["amplitude:2=0.03"], seed=1)
    return log.status()


@cache
def chip_health():
    return qcp.health(CHIP, qubits=[2])


@trials_of("Health.export", format="qpy")
def _(**options):
    return [path.name for path in chip_health().export("out", **options)]


@trials_of("Health.start", path="log.db")
def _(**options):
    chip_health().start(**options).rehearse(seed=1)
    return sorted(files())


@trials_of("HealthLog.rehearse", rounds=2, shots=500, faults=["t1:2=0.5"], week=True, seed=2)
def _(**options):
    log = chip_health().start()
    log.rehearse(**{"seed": 1} | options)
    return log.rounds, log.status()


@cache
def faulty_log():
    log = chip_health().start()
    log.rehearse(3, faults=["amplitude:2=0.03@1", "readout:2=0.1@2"], seed=1)
    return log


@trials_of("HealthLog.events", last=1)
def _(**options):
    return events(faulty_log().events(**options))


@trials_of("HealthLog.history", most=2)
def _(**options):
    return len(repr(faulty_log().history(**options)))


@trials_of("HealthLog.update", **OF_SHOTS, manifest=refused("missing"), time="2025-02-01T00:00:00Z")
def _(**options):
    random, log = np.random.default_rng(1), chip_health().start()
    shots = [random.random((200, each.num_clbits)) < 0.5 for each in chip_health().circuits()]
    found = log.update(shots, **{"time": "2025-01-01T00:00:00Z"} | options)
    return [event.time for event in found]


@trials_of(
    "HealthLog.run",
    max_seconds=refused(1e-3),
    shots=101,
    confirm=refused(lambda size: False),
    give_up=True,
)
def _(server, patch, **options):
    finishing(server, patch)
    log = qcp.health(stand_in.DEVICE, qubits=[2]).start("log.db")
    if "give_up" in options:
        interrupted(server, lambda: log.run(100))
    log.run(**{"shots": 100} | options)
    return [
        (job["state"]["status"], server.program(job["id"]).shots) for job in server.jobs.values()
    ]


# ---- The test


def public_callables():
    """Every public function and method, by name. `Problem` is the one class that users make."""
    found = {f"plots.{name}": getattr(qcp.plots, name) for name in qcp.plots.__all__}
    for name in qcp.__all__:
        thing = getattr(qcp, name)
        if inspect.isfunction(thing) or thing is qcp.Problem:
            found[name] = thing
        elif inspect.isclass(thing) and thing is not qcp.GramTester:
            for method, function in inspect.getmembers(thing, inspect.isfunction):
                is_public = method[0] != "_" and ":meta private:" not in (function.__doc__ or "")
                if is_public and function.__module__.startswith("qcp"):
                    found[f"{name}.{method}"] = function
    return found


OPTIONS = [
    (name, option)
    for name, function in public_callables().items()
    for option, parameter in inspect.signature(function).parameters.items()
    if parameter.default is not parameter.empty
]


def outcome_of(name, arguments):
    """Call in an empty folder. Gives what came of it, and the result as text or the message."""
    call, shown, activity = CALLS[name], [], progress.activity

    def recorded(what, total=None):
        shown.append(what)
        return activity(what, total)

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pytest.MonkeyPatch.context() as patch,
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        # That a solver is less accurate than Clarabel says nothing about the option on trial.
        warnings.filterwarnings("ignore", ".*SCS ended")
        patch.setattr(progress, "activity", recorded)
        helpers = inspect.signature(call).parameters
        if "patch" in helpers:
            arguments = arguments | {"patch": patch}
        if "server" in helpers:
            arguments = arguments | {"server": stand_in.install(patch)}
        try:
            result = call(**arguments)
        except qcp.InputError as error:
            return REFUSED, str(error)
    notes = [str(each.message) for each in caught if each.category is qcp.QcpWarning]
    # Only `with_progress` looks `activity` up in its own module, so `shown` has the progress bars.
    bars = shown if name in ("run", "sweep") else ()
    return (WARNS, notes) if notes else (EFFECT, repr((result, bars)))


BASELINES = {}


def baseline(name, beside):
    key = name, repr(beside)
    if key not in BASELINES:
        is_first = all(known != name for known, _ in BASELINES)
        BASELINES[key] = outcome_of(name, beside)
        # A time stamp or an address in the result would pass for any option's effect.
        assert not is_first or outcome_of(name, beside) == BASELINES[key], "it does not repeat"
    kind, result = BASELINES[key]
    assert kind == EFFECT, f"without the option, the call {kind}: {result}"
    return result


@pytest.mark.slow
@pytest.mark.parametrize(("name", "option"), OPTIONS)
def test_the_option_takes_effect_is_refused_or_warns(name, option):
    assert option in TRIALS.get(name, {}), f"add a trial of {option} to those of {name}"
    for trial in TRIALS[name][option]:
        without = baseline(name, trial.beside)
        kind, result = outcome_of(name, trial.beside | {option: trial.value})
        assert kind in trial.outcomes, (trial, result)
        assert result != without, f"{trial} is ignored in silence"


def test_every_trial_is_of_an_option_that_exists():
    assert {(name, option) for name in TRIALS for option in TRIALS[name]} <= set(OPTIONS)


def test_tight_bounds_do_not_swallow_a_solver_with_an_unknown_option():
    asked = {"tight": True, "solver": "SCS", "solver_options": {"bogus": 1}}
    assert outcome_of("bounds", asked)[0] in (REFUSED, WARNS)

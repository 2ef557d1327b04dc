"""Write a tester's circuits to files, with a manifest that is enough to judge their counts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from qiskit import QuantumCircuit

from qcp.common.arrays import Array
from qcp.common.files import as_path
from qcp.common.messages import note, require, shortened
from qcp.common.progress import with_progress
from qcp.common.text import counted
from qcp.devices.abilities import UNLIMITED, Abilities, shortfall
from qcp.devices.device import PORTABLE, Device, as_device
from qcp.errors import InputError
from qcp.experiment.compile import CompiledTester
from qcp.experiment.forecast.foresee import with_forecast
from qcp.experiment.plan import Plan, make_plan
from qcp.experiment.run_options import checked_options
from qcp.experiment.threshold import threshold_on
from qcp.exports.export_size import check_request, check_size
from qcp.exports.folder import check_folder, checksum, staged
from qcp.exports.manifest import MANIFEST_NAME, ExportedFile, Manifest, file_name
from qcp.exports.plain_blocks import PlainBlocks
from qcp.exports.readout import Readout
from qcp.exports.writer import CircuitWriter, expressible
from qcp.gates.uses import own_uses
from qcp.testers.tester import Tester
from qcp.testers.variational import VariationalTester

# Braket's devices return one reading of each qubit, taken at the end.
_BRAKET_DEVICES = Abilities(UNLIMITED.qubits, frozenset())
# The confusion matrix of so many uses takes 3 MB, and some tens of seconds to work out.
_MOST_STORED_STEPS = 400


def export(
    tester: Tester,
    directory: str | PathLike[str],
    format: str = "qasm3",
    *,
    backend: object = None,
    qubits: Sequence[int] | None = None,
    change_points: Iterable[int] | None = None,
    template: bool = False,
    uses: object = None,
    dialect: str = "standard",
    barriers: bool = True,
    decoder: str | None = None,
    confidence: float | None = None,
    echo: bool = True,
    frame: bool = True,
    play: str = "auto",
) -> dict[int | None, Path]:
    """Write one circuit for each change point, and `manifest.json`, which `analyze` reads.

    An earlier export in `directory` is replaced, unless its files were edited. No other file is.

    Args:
        tester: From `design`.
        directory: The folder to write in. It is made if need be.
        format: "qasm2", "qasm3" or "qpy".
        backend: Anything that `run` takes, for its native gates and physical qubits. By default
            the circuits are in plain gates, for any device.
        qubits: Physical qubits, the device under test first. See `compile`.
        change_points: Which to write, by default all.
        template: Write a single circuit with the gates `use_1` … `use_N` in its slots.
        uses: Write a single circuit with these in its slots: one gate for all, or a list of N.
            Each is a Qiskit gate or circuit, or a gate as `Problem` takes it, such as "sx".
        dialect: "standard", or "cirq" or "braket" for those readers. Cirq's has no barriers.
        barriers: Whether to fence each slot, which keeps a compiler from merging across it.
        decoder: "calibrated" keeps the backend's noise model in the manifest, for that decoder.
        confidence: The calibrated decoder's threshold: by default 0.9, or 0 under min-error.
        echo: With a backend, whether waiting qubits get echo pulses. See `compile`. They need
            delays, which only QPY and standard OpenQASM 3 have, and are left out elsewhere.
        frame: Likewise, whether a qubit waits in the basis in which it decays least.
        play: What a slot holds of a noisy channel: "auto", "gate" or "channel". See `compile`.

    Returns:
        The path of each change point's circuit, or that of a single one under the key None.
        Give their results to `analyze` or `locate`, which take the order of bits from the manifest.

    Raises:
        InputError: If the format cannot express the circuits, they are too many, or a file that
            is not qcp's would be lost. Nothing is written then.

    Example:
        >>> import qcp, tempfile
        >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=2))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in qcp.export(tester, folder, "qasm2").values()]
        ['change_point_0.qasm', 'change_point_1.qasm', 'change_point_2.qasm']
    """
    require(tester, Tester, "tester")
    folder, steps = as_path(directory, "directory"), tester.problem.steps
    options = checked_options(
        tester.problem,
        tester.request,
        change_points=change_points,
        qubits=qubits,
        decoder=decoder,
        confidence=confidence,
        echo=echo,
        frame=frame,
        play=play,
    )
    single = template or uses is not None
    waiting, device = expressible(options.waiting, format, dialect), export_device(backend, single)
    confidence = threshold_on(device, tester, decoder, confidence)
    check_request(steps, options.change_points, template, format, flat=uses is not None)
    own = [] if uses is None else own_uses(uses, tester.problem.before, tester.skeleton)
    points = options.change_points or tuple(range(steps + 1))
    files = {file_name(k, steps, format, flat=bool(own)): k for k in ([None] if single else points)}
    check_folder(folder, files)

    compiled = CompiledTester(tester, device, options.qubits, waiting=waiting, play=options.play)
    if confidence is not None and not device.noisy:
        raise InputError("decoder: calibrated needs a noisy backend to take the calibration from")
    writer = CircuitWriter(
        compiled, format, dialect, barriers=barriers, template=template, uses=own, by_qubit=True
    )
    plain = writer.plain
    middle = None if single else points[len(points) // 2]
    check_size(len(files), plain.operations(middle), format)
    plan = with_forecast(_plan_of_files(compiled, points, confidence, writer.added_gates), compiled)
    _warn_of_uses(compiled, own)
    _warn_of_other_keys(writer.readout)
    if dialect == "braket":
        _warn_if_not_for_braket_devices(tester, plain)
    confusion = _stored_confusion(tester) if single else None

    with staged(folder) as stage:
        written = []
        for name, point in with_progress(files.items(), len(files), "Writing"):
            content = writer.content(point, Path(name).stem, _comment(plan, point, bool(own)))
            (stage / name).write_bytes(content)
            written.append(ExportedFile(name=name, change_point=point, sha256=checksum(content)))
        manifest = Manifest(
            plan=plan,
            confidence=confidence,
            problem=tester.problem,
            circuit_format=format,
            dialect=dialect,
            barriers=writer.barriers,
            slot_qubits=tuple(map(int, plain.template.slot)),
            readout=writer.readout,
            confusion=confusion,
            files=written,
        )
        (stage / MANIFEST_NAME).write_bytes(manifest.encoded())
    return {point: folder / name for name, point in files.items()}


def export_device(backend: object, open_slots: bool = False) -> Device:
    """What to compile for. With `open_slots` the uses are the user's, and need no environment."""
    return (PORTABLE if backend is None else as_device(backend)).for_export(template=open_slots)


def _plan_of_files(
    compiled: CompiledTester, points: tuple[int, ...], confidence: float | None, added_gates: int
) -> Plan:
    """The plan, whose counts of gates include those that only the files have."""
    return replace(
        make_plan(compiled, points, confidence),
        two_qubit_gates=compiled.two_qubit_gates + added_gates,
        total_two_qubit_gates=compiled.total_two_qubit_gates + added_gates,
    )


def _stored_confusion(tester: Tester) -> Array | None:
    """`locate` builds other testers again, but training depends on the backend and the release."""
    if not isinstance(tester, VariationalTester):
        return None
    if tester.problem.steps <= _MOST_STORED_STEPS:
        return tester.confusion()
    note(
        f"past {_MOST_STORED_STEPS:,} uses, locate has to train this tester again, and names a "
        "change point only with the same release, and if it was not trained for a noisy backend"
    )
    return None


def _warn_of_uses(compiled: CompiledTester, uses: Sequence[QuantumCircuit]) -> None:
    """With one gate in every slot, only the device itself can bring a change."""
    if len({id(use) for use in uses}) == 1 and (caveat := compiled.pulse_caveat(uses[0])):
        note(f"uses: {caveat}")


def _warn_of_other_keys(readout: Readout) -> None:
    """`Tester.decode` refuses a key of another width, but cannot notice another order."""
    if readout.bits == len(readout.record) and readout.record != tuple(range(readout.bits)):
        note(
            "the bits of these circuits follow the order of the backend's qubits, and not the "
            "tester's; read their results with analyze or locate, and not with tester.decode"
        )


def _warn_if_not_for_braket_devices(tester: Tester, plain: PlainBlocks) -> None:
    """Name what would run on Braket's devices, if only its local simulator takes these circuits."""
    if (needed := shortfall(tester.skeleton, _BRAKET_DEVICES)) is not None:
        what = f"the {tester.kind} tester needs {needed}"
        advice = "use --tester deferred or gram for two gates, and sdp for other channels"
    elif any(part.name == "reset" for parts in plain.parts for part in parts):
        what = "a simulated noisy channel needs reset"
        advice = "give your own gates as --uses"
    elif plain.open_slots:
        what = "they take no gate definition, and so no template"
        advice = "give your own gates as --uses"
    else:
        return
    note(
        f"these circuits run on Braket's local simulator but not on its devices, as {what}; "
        f"for a device {advice}"
    )


def _comment(plan: Plan, point: int | None, flat: bool) -> str:
    unknown = "your uses" if flat else "template"
    what = unknown if point is None else f"change point {point}"
    channels = f"{shortened(plan.before)} -> {shortened(plan.after)}"
    window = f", within {plan.within}" if plan.within else ""
    return f"qcp {plan.tester} tester for {channels}, {counted(plan.steps, 'use')}{window}: {what}"

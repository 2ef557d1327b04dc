"""A tester's circuit as a diagram, with named wires and named blocks."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby

from matplotlib.axes import Axes
from qiskit.circuit import ClassicalRegister, Gate, QuantumCircuit, QuantumRegister

from qcp.common.messages import require
from qcp.common.numbers import whole_number
from qcp.errors import InputError
from qcp.gates.skeleton import Block
from qcp.gates.template import as_circuit
from qcp.plots import style
from qcp.testers.tester import Tester

# More boxes than this are no longer a picture that anyone reads, and take minutes to draw.
MAX_BOXES = 400
# The length of a row before it folds, and the inches of one wire's height, in Qiskit's drawer.
FOLD, WIRE_INCHES = 26, 0.55
# The fill and the text colour of each kind of box.
_COLORS = {
    "before": (style.BLUE, "white"),
    "after": (style.RED, "white"),
    "use": (style.SKY, "black"),
    "block": ("#DDDDDD", "black"),
}
_READINGS = ("measure", "reset")


def circuit(
    tester: Tester, change_point: int | None = None, *, gates: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw a tester's circuit, with each wire named for what it does.

    Each use of the device is one box, and so is each run of the tester's own gates: "test" if it
    leads into a measurement, "carry" if it leads from one use straight into the next, and otherwise
    "prepare". A box does not show which of its gates depend on an earlier reading.

    Args:
        tester: The result of `qcp.design`.
        change_point: If given, the uses are marked as before and after, and otherwise numbered.
            The rest of the diagram does not depend on it.
        gates: Draw the tester's own gates one by one, with their angles, in place of the boxes.
        ax: Where to draw. By default, a new pyplot figure of a fitting size.

    Returns:
        The axes.

    Raises:
        InputError: For an argument that is not valid, or a diagram of more than 400 boxes.

    Example:
        >>> import qcp
        >>> from matplotlib.figure import Figure
        >>> tester = qcp.design(qcp.Problem("id", "s", steps=2))
        >>> ax = circuit(tester, change_point=1, ax=Figure().subplots())
        >>> words = [text.get_text().strip() for text in ax.texts]
        >>> [word for word in words if word in ("prepare", "before", "after")]
        ['prepare', 'before', 'prepare', 'after']
    """
    require(tester, Tester, "tester", "a qcp.Tester, from design")
    if change_point is not None:
        change_point = whole_number(change_point, "change point", 0, tester.problem.steps)
    drawing = named_circuit(tester, change_point, gates=bool(gates))

    own_figure, ax = ax is None, style.axes(ax)
    look = {"name": "iqp", "displaycolor": _COLORS}
    layout = {"plot_barriers": False, "fold": FOLD, "idle_wires": True}
    draw = partial(drawing.draw, "mpl", style=look, ax=ax, **layout)
    draw()
    # The extent is known only from a first drawing, and Qiskit scales its lettering to the axes.
    figure = ax.get_figure(root=True)
    assert figure is not None
    if own_figure:
        figure.set_layout_engine("none")
        figure.set_size_inches(ax.viewLim.width * WIRE_INCHES, ax.viewLim.height * WIRE_INCHES)
        ax.set_position((0, 0, 1, 1))
    figure.draw_without_rendering()
    for artist in (*ax.lines, *ax.patches, *ax.texts):
        artist.remove()
    draw()
    return ax


def named_circuit(tester: Tester, change_point: int | None, *, gates: bool) -> QuantumCircuit:
    """The circuit to draw. Its boxes are opaque gates, so it cannot be run.

    Its barriers keep the drawer from moving an operation left, and so a last reading to the middle.
    """
    skeleton, drawing = tester.skeleton, _named_wires(tester)

    def box(name: str, label: str, qubits: Sequence[int]) -> None:
        # The spaces keep a label clear of the numbers that Qiskit writes on a box's inputs.
        drawing.append(Gate(name, len(qubits), [], f"{label:^8}"), qubits)
        drawing.barrier()

    boxes = skeleton.steps
    for use, block in enumerate(skeleton.blocks):
        parts = [(None, block)] if gates else list(_runs(block, first=not use))
        boxes += sum(1 if label else len(ops) for label, ops in parts)
        if boxes > MAX_BOXES:
            advice = "leave out gates=True, or " if gates else ""
            raise InputError(
                f"circuit: the diagram would have more than {MAX_BOXES} boxes; {advice}draw a "
                "tester with fewer uses"
            )
        if use:
            box(*_name_and_label(use, change_point), range(skeleton.slot_qubits))
        for label, ops in parts:
            if label is None:
                drawing.compose(as_circuit(ops, skeleton.qubits, skeleton.bits), inplace=True)
                drawing.barrier()
            else:
                box("block", label, sorted({qubit for op in ops for qubit in op.qubits}))
    return drawing


def _named_wires(tester: Tester) -> QuantumCircuit:
    """An empty circuit with the tester's qubits in their order, in one register for each name."""
    names = tester.wire_names
    registers = {name: QuantumRegister(names.count(name), name) for name in names}
    unused = {name: iter(register) for name, register in registers.items()}
    drawing = QuantumCircuit([next(unused[name]) for name in names])
    drawing.add_register(*registers.values(), ClassicalRegister(tester.skeleton.bits, "c"))
    return drawing


def _name_and_label(use: int, change_point: int | None) -> tuple[str, str]:
    """The box of one use: the name that gives it its colour, and the text in it."""
    if change_point is None:
        return "use", f"use {use}"
    name = "before" if use <= change_point else "after"
    return name, name


def _runs(block: Block, *, first: bool) -> Iterator[tuple[str | None, Block]]:
    """Each run of gates with its name, and each run of measurements and resets with None."""
    runs = [(key, tuple(ops)) for key, ops in groupby(block, lambda op: op.name in _READINGS)]
    for index, (reading, ops) in enumerate(runs):
        if reading:
            yield None, ops
        elif index + 1 < len(runs):
            yield "test", ops
        else:
            yield "prepare" if first or index else "carry", ops

"""Success against wrong answers, for the testers of a comparison."""

from matplotlib.axes import Axes

from qcp.common.messages import require
from qcp.experiment.choosing.compare import Comparison
from qcp.experiment.kinds import KINDS
from qcp.plots import style

# Every figure gives a kind of tester the same colour and marker.
KIND_LOOKS = dict(zip(dict.fromkeys(["online", "gram", *KINDS]), style.LOOKS, strict=False))


def comparison(found: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each tester's predicted success against its wrong answers. Up and left is better.

    A filled marker is the plain decoder, and an open one the calibrated decoder.

    Args:
        found: From `qcp.compare`.
        ax: Where to draw. By default, a new pyplot figure.

    Returns:
        The axes.

    Raises:
        InputError: If `found` is no comparison.

    Example:
        >>> import qcp
        >>> from matplotlib.figure import Figure
        >>> found = qcp.compare(qcp.Problem("id", "s", 3), "fake_manila", kinds=["online"])
        >>> comparison(found, ax=Figure().subplots()).get_xlabel()
        'wrong'
    """
    require(found, Comparison, "found")
    ax = style.axes(ax)
    for kind in dict.fromkeys(row.kind for row in found.rows):
        look, rows = KIND_LOOKS[kind], [row for row in found.rows if row.kind == kind]
        wrong, success = [row.wrong for row in rows], [row.success for row in rows]
        ax.plot(wrong, success, color=look.color, marker=look.marker, mfc="white", linewidth=0.8)
        ax.plot(wrong[0], success[0], look.marker, color=look.color, label=kind)
    ax.plot([], [], "o", color=style.GREY, mfc="white", label="calibrated decoder")
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    problem = found.problem
    pair = style.pair_label(problem.before.label, problem.after.label)
    ax.set_title(f"{pair}, N = {problem.steps}, on {style.literal(found.backend)}", size="medium")
    style.legend_below(ax, columns=3)
    return style.finish(ax, "wrong", "worst success" if problem.minimax else "success")

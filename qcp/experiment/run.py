"""Run a tester and judge the counts."""

from collections.abc import Iterable, Sequence

from qcp.common.messages import require
from qcp.common.progress import with_progress
from qcp.devices.device import as_device
from qcp.devices.sample import checked_seed, sample
from qcp.experiment.compile import CompiledTester
from qcp.experiment.forecast.foresee import with_forecast
from qcp.experiment.plan import make_plan
from qcp.experiment.report import Report
from qcp.experiment.run_options import checked_options
from qcp.experiment.threshold import threshold_on
from qcp.testers.tester import Tester


def run(
    tester: Tester,
    backend: object = None,
    shots: int = 4096,
    seed: int | None = None,
    *,
    change_points: Iterable[int] | None = None,
    actual_before: object = None,
    actual_after: object = None,
    qubits: Sequence[int] | None = None,
    decoder: str | None = None,
    confidence: float | None = None,
    echo: bool = True,
    frame: bool = True,
    detuning: float = 0.0,
    play: str = "auto",
    progress: bool = True,
) -> Report:
    """Sample the tester's circuit for each change point, and compare with the prediction.

    Args:
        tester: From `design`.
        backend: None for ideal Aer; a name such as "fake_marrakesh" or an IBM device's; any
            `BackendV2` or `Target`; a chip file; a V2 sampler; or an Aer `NoiseModel`.
        shots: Shots for each change point.
        seed: Makes a simulation repeatable. A sampler keeps its own seed.
        change_points: Which to run. The averages are then over those alone. By default all, or
            past 31 uses a random sample of about 16 that stands for the whole prior.
        actual_before: A channel to put in the slots instead of the one designed for.
        actual_after: Likewise. The prediction stays that of the design.
        qubits: Physical qubits, the device under test first. See `compile`.
        decoder: "plain", or "calibrated" to read each record by its likelihood under the
            backend's noise. By default plain, or what `device_wrong` chose.
        confidence: The posterior below which the calibrated decoder abstains: by default 0.9, or 0
            under min-error.
        echo: Whether waiting qubits get echo pulses. See `compile`.
        frame: Whether the probe waits in the basis that suits its qubit.
        detuning: A static detuning of all qubits in Hz, for a simulated device. The decoder is
            not told of it.
        play: What a slot holds of a noisy channel: "auto", "gate" or "channel". See `compile`.
        progress: Whether to show a progress bar in a terminal.

    Returns:
        The counts beside their prediction and the bounds, with a verdict on an ideal backend.

    Raises:
        InputError: For an argument that is not valid, or a tester that does not fit the backend.
        NumericalError: If the simulation fails, or the prediction contradicts the bounds.

    Example:
        >>> import qcp
        >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=3))
        >>> report = qcp.run(tester, shots=500, seed=1)
        >>> round(report.predicted.success, 6), report.observed.wrong, report.consistent
        (0.690983, 0.0, True)
    """
    require(tester, Tester, "tester")
    options = checked_options(
        tester.problem,
        tester.request,
        shots,
        seed,
        change_points=change_points,
        qubits=qubits,
        decoder=decoder,
        confidence=confidence,
        echo=echo,
        frame=frame,
        detuning=detuning,
        play=play,
    )
    device, seed = as_device(backend), checked_seed(options.seed)
    confidence = threshold_on(device, tester, decoder, confidence)
    actual = tester.actual_channels(actual_before, actual_after)
    compiled = CompiledTester(tester, device, options.qubits, actual, options.waiting, options.play)
    plan = make_plan(compiled, options.change_points, confidence, seed)
    if device.runner is not None and not device.simulated:
        plan = with_forecast(plan, compiled)
    if not device.takes_seed:
        options.warn_of_unused_seed(plan)

    counts: Iterable[dict[str, int]] = sample(compiled, plan.change_points, options.shots, seed)
    if progress:
        counts = with_progress(counts, len(plan.change_points), "Sampling")
    used = seed if device.takes_seed else None
    return Report(plan, list(counts), seed=used, confidence=confidence, problem=tester.problem)

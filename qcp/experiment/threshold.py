"""The choice of decoder, as the posterior probability below which it abstains."""

from qcp.common.messages import note, shown
from qcp.common.numbers import is_real
from qcp.devices.device import PORTABLE, Device
from qcp.errors import InputError
from qcp.testers.tester import Tester
from qcp.theory.criteria import Criterion

DEFAULT_CONFIDENCE = 0.9


def checked_confidence(confidence: object) -> float:
    if not (is_real(confidence) and 0 <= confidence <= 1):
        raise InputError(f"confidence: expected a probability from 0 to 1, got {shown(confidence)}")
    return float(confidence)


def threshold(
    decoder: str | None,
    confidence: float | None,
    criterion: Criterion,
    earlier: float | None = None,
) -> float | None:
    """The confidence that a choice of decoder comes to: None for plain.

    What the user leaves open follows `earlier`, a threshold that was stored or chosen before. A
    minimum-error tester is meant to answer always, so by default nothing makes it abstain.
    """
    if decoder == "calibrated" or (decoder is None and earlier is not None):
        if confidence is not None:
            return checked_confidence(confidence)
        default = 0.0 if criterion.always_answers else DEFAULT_CONFIDENCE
        return default if earlier is None else earlier
    if decoder not in (None, "plain"):
        raise InputError(f"decoder: expected plain or calibrated, got {shown(decoder)}")
    if confidence is not None:
        raise InputError("confidence: only the calibrated decoder takes one; choose that decoder")
    return None


def threshold_on(
    device: Device, tester: Tester, decoder: str | None, confidence: float | None
) -> float | None:
    """As `threshold`, after what `device_wrong` chose for the tester on this device."""
    request, earlier = tester.request, None
    if tester.choice is not None and request.backend == device.name:
        # Here a confidence by itself asks for the calibrated decoder.
        earlier = tester.choice.confidence if confidence is None else confidence
    elif tester.choice is not None and (device.noisy or device.name == PORTABLE.name):
        note(
            f"this tester was chosen for {request.backend}, so its device_wrong says nothing about"
            f" {device.name}"
        )
    return threshold(decoder, confidence, request.criterion, earlier)

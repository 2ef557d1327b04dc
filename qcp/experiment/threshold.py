"""The choice of decoder, as the posterior probability below which it abstains."""

from qcp.common.messages import note, shown
from qcp.common.numbers import is_real
from qcp.devices.device import PORTABLE, Device
from qcp.errors import InputError
from qcp.testers.tester import DeviceChoice, Tester
from qcp.theory.criteria import Criterion

DEFAULT_CONFIDENCE = 0.9


def checked_confidence(confidence: object) -> float:
    if not (is_real(confidence) and 0 <= confidence <= 1):
        raise InputError(f"confidence: expected a probability from 0 to 1, got {shown(confidence)}")
    return float(confidence)


def threshold(decoder: str, confidence: float | None, criterion: Criterion) -> float | None:
    """The confidence that a choice of decoder comes to: None for plain.

    A minimum-error tester is meant to answer always, so by default nothing makes it abstain.
    """
    if decoder == "calibrated":
        default = 0.0 if criterion.always_answers else DEFAULT_CONFIDENCE
        return default if confidence is None else checked_confidence(confidence)
    if decoder != "plain":
        raise InputError(f"decoder: expected plain or calibrated, got {shown(decoder)}")
    if confidence is not None:
        raise InputError("confidence: only the calibrated decoder takes one; choose that decoder")
    return None


def choice_for(tester: Tester, device: Device) -> DeviceChoice | None:
    """What `device_wrong` chose for the tester, if that was for this device."""
    return tester.choice if tester.request.backend == device.name else None


def threshold_on(
    device: Device, tester: Tester, decoder: str | None, confidence: float | None
) -> float | None:
    """As `threshold`. What the user leaves open is as `device_wrong` chose it, or else plain."""
    choice = choice_for(tester, device)
    if choice is None and tester.choice is not None and (device.noisy or device is PORTABLE):
        note(
            f"this tester was chosen for {tester.request.backend}, so its device_wrong says"
            f" nothing about {device.name}"
        )
    if choice is not None and decoder != "plain":
        if confidence is None:
            confidence = choice.confidence
        if confidence is not None:
            decoder = "calibrated"
    return threshold("plain" if decoder is None else decoder, confidence, tester.request.criterion)

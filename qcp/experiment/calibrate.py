"""The record model of a compiled tester, from its scheduled operations and the device's noise.

No shot is looked at, so the decoder is never judged on data that it was fitted to.
"""

from weakref import WeakKeyDictionary

from qiskit_aer.noise import NoiseModel

from qcp.common.progress import activity
from qcp.errors import InputError
from qcp.experiment.compile import CompiledTester
from qcp.simulation.noisy import NoisyCircuit
from qcp.simulation.record_model import RecordModel
from qcp.simulation.segments import model_of
from qcp.simulation.transfer import TooWideError

# A plan and its prediction both need the model.
_MODELS: WeakKeyDictionary[NoisyCircuit, RecordModel] = WeakKeyDictionary()


@activity("Modelling the records")
def record_model(compiled: CompiledTester, noise: NoiseModel | None = None) -> RecordModel:
    """The model of the calibrated decoder, as derived in docs/reference/devices.md.

    It knows only the channels that the tester was designed for, and no detuning.

    Args:
        compiled: Any tester that holds few qubits at a time.
        noise: What to believe in place of the device's own calibration.
    """
    noise = noise or compiled.stated_noise
    if noise is None and compiled.device.noisy:
        raise InputError(f"decoder: {compiled.device.name} has no calibration to read; use plain")
    try:
        circuit = compiled.noisy_circuit(compiled.designed, noise)
        if circuit not in _MODELS:
            _MODELS[circuit] = model_of(circuit, compiled.tester.problem.prior)
        return _MODELS[circuit]
    except TooWideError as error:
        raise TooWideError(f"decoder: calibrated {error}; use plain") from None

"""Building testers for a device. Only the variational one depends on its noise."""

from typing import Any

from qcp.devices.device import Device
from qcp.experiment.choosing.trained import trained_tester
from qcp.experiment.kinds import Maker
from qcp.problem.problem import Problem
from qcp.testers.request import Request
from qcp.testers.tester import Tester
from qcp.testers.variational import VariationalTester


def maker_for(device: Device) -> Maker:
    def make(kind: Any, problem: Problem, request: Request) -> Tester:
        if kind is VariationalTester and device.noisy:
            return trained_tester(problem, request, device)
        return kind(problem, request)

    return make

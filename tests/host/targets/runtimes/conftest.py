import pytest
from tests.support import workloads

from agvbms_host._targets.runtimes import RUNTIME_NAMES

_PROGRAMS = {"c": "cc", "micropython": "micropython"}


@pytest.fixture(scope="session")
def shift():
    return workloads.simulated_shift()


@pytest.fixture(scope="session")
def needs_runtime(require_tool):
    def check(*names):
        for name in set(names) & set(_PROGRAMS):
            require_tool(_PROGRAMS[name], "apt-get install gcc" if name == "c" else None)

    return check


@pytest.fixture(scope="session", params=RUNTIME_NAMES)
def runtime(request, needs_runtime):
    needs_runtime(request.param)
    return request.param

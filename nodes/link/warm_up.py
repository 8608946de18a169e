"""Work that a node does once, before it forks, so that its link processes share the result."""

import numpy as np

from ..faults.receiver import ReceiverPolicy
from ..problem.limits import Problem
from ..problem.params import LinkParams
from ..problem.utilities import UtilitySpec
from ..rules.catalogue import DEFAULT_METHOD, Method
from .group import LinkGroup
from .local_csi import LocalCsi
from .settings import LinkSettings

_USUAL_CASES: list[tuple[Problem, str]] = [
    ("sharing", "log"),
    ("typical", "log"),
    ("sharing", "rate"),
]


def trace_ahead() -> None:
    """Trace the default method, by stepping made-up links."""
    for problem, utility in _USUAL_CASES:
        params = LinkParams.build(
            np.ones((1, 1)), noise=1.0, p_max=1.0, utility=[UtilitySpec(utility)]
        )
        settings = LinkSettings(
            links=[0],
            network_size=1,
            seeds=[0],
            problem=problem,
            method=Method(DEFAULT_METHOD),
            exchange="reversed",
            faults=[],
            fault_count=0,
            policy=ReceiverPolicy(),
            receiver_depths={},
            hears=None,
            absences=[[]],
        )
        with np.errstate(all="ignore"):
            LinkGroup(settings, LocalCsi(params, None), "cluster").advance(1.0, [1.0])

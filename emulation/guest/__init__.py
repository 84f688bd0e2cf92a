"""A QEMU guest with the distribution's stock kernel, for machines whose own kernel lacks SRv6. Start with `command`.

`image` unpacks the kernel, `caches` prepares what would be slow inside, and `machine` boots it; there `supervisor` runs
the command, with its streams on one `channel`. `plugin`, `pytest_host` and `pytest_guest` run marked tests in it.
"""

import os

INSIDE_VARIABLE = "REWEAVE_GUEST"
SERIES_VARIABLE = "REWEAVE_GUEST_KERNEL"


def inside() -> bool:
    """Whether this process runs in the guest."""
    return INSIDE_VARIABLE in os.environ


def wanted_series() -> str:
    """The series of kernels that the user has asked for, such as 6.1. It is empty for the newest."""
    return os.environ.get(SERIES_VARIABLE, "")

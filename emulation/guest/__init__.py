"""A QEMU guest with the distribution's stock kernel, for machines whose own kernel lacks SRv6."""

import os

INSIDE_VARIABLE = "REWEAVE_GUEST"


def inside() -> bool:
    """Whether this process runs in the guest."""
    return INSIDE_VARIABLE in os.environ

"""`ecmp` with metrics that were searched for on the training matrices, with failures in mind."""

from reweave.models.schemes._metric_search import prepare
from reweave.models.schemes.ecmp import installed, replay, respond

__all__ = ["installed", "prepare", "replay", "respond"]

"""`ti-lfa` with the metrics of `ecmp-tuned`, which it becomes once the IGP has converged."""

from reweave.models.schemes._metric_search import prepare
from reweave.models.schemes.ti_lfa import installed, replay, respond

__all__ = ["installed", "prepare", "replay", "respond"]

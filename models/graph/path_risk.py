"""The paper's measures of a set of detours."""

import numpy as np

from reweave.models.values.paths import PathSet


def backup_paths(detours: PathSet) -> int:
    """The number of paths between adjacent routers, in both directions. As in the paper, each link is one of them."""
    return len(detours) + len(detours.sizes)


def full_backup_share(detours: PathSet, k: int) -> float:
    """The share of links that have all `k` paths, the link itself included."""
    return float(np.mean(detours.sizes >= k - 1)) if len(detours.sizes) else 0.0


def backup_risk(detours: PathSet) -> float:
    """The share of a link's detours that cross another link: its mean over the links they use, then over links.

    Links without a detour are left out; the risk is 1 if no link has one.
    """
    risks = []
    for arc in np.flatnonzero(detours.sizes):
        arcs = detours.arcs[detours.starts[detours.groups[arc]] : detours.starts[detours.groups[arc + 1]]]
        risks.append(len(arcs) / len(np.unique(arcs // 2)) / detours.sizes[arc])
    return float(np.mean(risks)) if risks else 1.0

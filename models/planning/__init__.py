"""The steps that `reweave.models.planning.planner` takes, once `graph.path_search` has found tunnels and detours.

1. `tunnel_fitting`: more tunnels where they gain, and each pair's split over them for the mean matrix.
2. `ratios`: the same split, for matrices that vary.
3. `backups`: repairs for every link, router and shared-risk group. From the first `candidates`, `detour_weights` finds
   the detours, and `congestion` their weights and the diverted share, on the load model of `splice_loads`.
   `headroom` moves the ratios to leave room for the most harmful failures. `midpoints` then fits the bypasses on which
   a router skips its neighbour until the splice.
4. `dnn_training`: the DNN that corrects the ratios as demand changes.

`memory` refuses a network that would not fit, `progress` tells the caller which step is running, and `threads` spreads
a step over the cores. `score` compares the finished plan with the optimum, and `coverage` names what it cannot do.
"""

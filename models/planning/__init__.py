"""From a network to its plan. Start with `planner.make_plan`, which gives one `context` to each stage in turn:

1. `tunnel_fitting`: the paper's tunnels, more where they gain, and each pair's split over them for the mean matrix.
2. `ratios`: the same split, for matrices that vary.
3. `candidates`: a first repair for every link.
4. `headroom`: the split again, leaving room for the repairs of the most harmful failures.
5. `backups`: the best repair of every link, router and shared-risk group.
6. `midpoints`: the bypasses on which a router skips its neighbour until the splice.
7. `circuit_shares`: how much of a link's traffic is woven when it loses some of its circuits.
8. `dnn_fitting`: the DNN that moves the ratios as demand changes. `dnn_pretraining` made its layers, by `dnn_training`.

Stages 3 to 6 fit each repair with `detour_weights`, which minimises `congestion` on the loads of `splice_loads`.

`memory` refuses a network that would not fit, `progress` tells the caller which stage is running, and `threads` spreads
a stage over the cores. `score` compares the finished plan with the optimum, and `coverage` names what it cannot do.
"""

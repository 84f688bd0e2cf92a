"""What a failure does to a plan's traffic. Each stage takes a plan, its ratios and the failed links.

1. `weaving.woven`: only the routers beside the failure have acted.
2. `failures.recovered`: every ingress has heard of it, and has spliced.
3. `rebalance.rebalance`: the controller has solved for new ratios.

`rebalance.steady_state` gives the last stage of a `Recovery`. `drain` says what traffic should keep off.
`circuits` turns the loss of a part of a link into failures of whole links, and `series` has the first two stages for
many matrices at once.
"""

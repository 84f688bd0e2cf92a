"""What a failure does to a plan's traffic, stage by stage.

`failures` has the stages that the routers reach alone, and `rebalance` the controller's. `drain` says what traffic
should keep off.
"""

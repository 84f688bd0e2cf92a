"""Ratios for one matrix, and the least MLU that is possible.

`optimum` solves over given tunnels, and `bound` over any paths. `balancer` trades the MLU against latency, and finds
the tunnels that are lacking.
"""

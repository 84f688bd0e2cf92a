"""The frozen values that the rest of `models` passes round.

A `topology` carries `traffic`. A `plan` for it holds `paths` (tunnels and detours), the operator's `goals` and a `dnn`.
A `routing` is paths with their shares of each pair's traffic, and gives the loads.
"""

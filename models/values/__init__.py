"""The frozen values that the rest of `models` passes round.

A `topology` carries `traffic`. A `plan` for it holds `paths` (tunnels and detours), the operator's `goals` and a
`price_dnn`, which is a `forecast` and a `price_network`. `dnn` has what they share, and the DNN of older plan files.
A `routing` is paths with their shares of each pair's traffic, and gives the loads.
"""

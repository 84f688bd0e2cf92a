"""The process that runs on each router. `startup` gathers its parts, and `loop` ties them together: start there.

In the order of a failure: `links` gathers what the watcher, `link_monitor`, `link_sockets` and `queues` know of each
link, and `liveness` judges it. `local_repair` weaves round it, and `flooding` spreads the `notices` of it. `outages`
says what those mean for the routes, and `installer` splices the tunnels in the forwarder. `statefile` carries the
tables across a restart.

For a link that lives but is sick: `counting` gathers the counts, `loss` says how many packets were lost, `health` gives
the verdict, and `avoidance` says whether traffic can do without the link.

For a link of several circuits, each is judged as a link would be. `bundles` says what that makes of the link, and
`spreading` divides its flows among them.

`self_healing` keeps the host as the router needs it, prompted by `host_events`. `discovery` finds the neighbours'
addresses, and `path_mtu` the size of packet that fits.
"""

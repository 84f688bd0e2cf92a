"""A lab's processes. Start with `daemons`: the agents and the controller, which can be stopped, frozen and started.

`fork_server` starts the agents, `namespaces` enters a node's network, and `cleanup` ends what a lab started, also after
a crash.
"""

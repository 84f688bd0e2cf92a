"""The os-ken (Ryu) application that turns a plan and measured demand into router tables. Start with `decisions`.

`decisions` is the control loop, in plain Python: it lets routers in (`admission`), follows their `ports` and
`circuits`, and reads `demand` from their `counters`. A `proposal` gets routes from the DNN, the solver or a `scheme`,
and weighs the change of `ratios`; `steering` holds them, and each router gets its `tables`.

`app` routes OpenFlow events to the loop and sends the result as `messages`. `daemon` launches the application, beside
any `user_apps`, and accepts each router's `connection`, whose messages pass `validation` first. It also takes the
operator's `orders`, and keeps the `drainfile`. `configuration` turns the daemons' files into their settings, and
`deployment` writes such files for a plan. `reweave.dataplane` takes it from there.
"""

import reweave.dataplane  # noqa: F401 - Keeps released import paths working.

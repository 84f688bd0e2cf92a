"""The `reweave` command. Start with `main`, whose `app` finds the subcommands in `commands`.

`options` has the options that several of them share, `daemons` what `agent` and `controller` need, `demo_steps` and
`demo_surge` the demo's script, and `output` their printing.
"""

import reweave.dataplane  # noqa: F401 - Keeps released import paths working.

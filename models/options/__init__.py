"""Options, each declared once as a field of a frozen group. Start with `group`; `keys` lets a YAML file take a group.

The groups are `ReadOptions` in `formats.options`, `PlanOptions` in `planning`, the daemons' in `controller.options`,
and the lab's in `emulation.options`. The command line, scenarios, the daemons' files, the test kit and `Lab` take
whatever fields they find there.
"""

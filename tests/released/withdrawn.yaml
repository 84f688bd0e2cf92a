# Undocumented names that were released and are gone, as `module.name: why`. A documented name never goes.
emulation.drill.metering: "`measure` runs the meter"
emulation.unsteady.is_lossy: "`Measurement.lossy` says so"
emulation.web.cutter.Cut: "`Measurement` holds the figures of every kind of failure"
models.balance.balanced: the planner starts from `solvers.balancer`, which also weighs latency
models.fitting.Batch: "`Loss.gradient` gives the same"
models.formats.readers.read_listing: "`read_topology_file` recognises a file and reads it"
models.formats.spreadsheet.csv_text: "`csv_lines` gives the same text, line by line"
models.hedging.hedged: "`leave_headroom` is the planner's stage"
models.protection.protect: "`make_plan` takes tunnels and detours to keep to"
models.training.train_predictor: "`fit_dnn` gives a plan its DNN, whose layers are trained beforehand"
models.weaving.weave: "`fill_gaps` does it, for many arcs at once"
scripts.labs.Dataplane: The option's choices are declared with it, in controller.options.
scripts.planning.Planning: It is models.options.planning.PlanOptions, whose fields have the names of make_plan's keywords.
dataplane.ports.prepare_port: nothing called it; an agent restores a port by itself
emulation.cabling.run_ip: the lab sets up its links over netlink
dataplane.bpf.layout.PREFIX: the forwarder holds no prefixes, and chooses tunnels by egress
dataplane.bpf.stack.Routes: "`linux.ingress.Ingress` has the routes of both forwarders"
dataplane.kernel.layout.GATE_TABLE: prefixes lead to the gate from the main table
dataplane.kernel.layout.INGRESS_METRIC: it is `linux.entries.PREFIX_METRIC`
dataplane.kernel.layout.gate: "`fib.egresses` leads from the gate to each router's tunnels"
dataplane.kernel.layout.ingress: "`linux.ingress.Ingress` has the routes of both forwarders"

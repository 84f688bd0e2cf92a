options:
  agent: --check
  clean: --json
  controller: --check
  demo: --traffic --core --seed --format --traffic-format --capacity-unit --traffic-unit --default-capacity --delay-unit
    --delay-from --columns --traffic-columns --repeated-links --sheet --traffic-sheet --hosts --encoding --decimal --latency-trade
    --max-stretch --max-sids --tunnels -k --train --no-train --max-memory --dataplane --vm --recovery --uncompressed --probe-interval
    --no-watcher --max-loss --epoch --buckets --shape --scale --delay --app --web --port --fault --pcap --json
  doctor: --json
  drain: ''
  drill: --custom --topo --traffic --core --seed --format --traffic-format --capacity-unit --traffic-unit --default-capacity
    --delay-unit --delay-from --columns --traffic-columns --repeated-links --sheet --traffic-sheet --hosts --encoding
    --decimal --latency-trade --max-stretch --max-sids --tunnels -k --train --no-train --max-memory --dataplane --vm --recovery
    --uncompressed --probe-interval --no-watcher --max-loss --epoch --buckets --shape --scale --delay --app --fault --links
    --kill-controller --replay --no-replay --max-outage --json
  evaluate: --traffic --core --seed --format --traffic-format --capacity-unit --traffic-unit --default-capacity --delay-unit
    --delay-from --columns --traffic-columns --repeated-links --sheet --traffic-sheet --hosts --encoding --decimal --latency-trade
    --max-stretch --max-sids -k --tunnels --backups --beta --effort --jobs --scheduler --time-budget --memory-budget --max-memory
    --schemes --failures --fail --trials --bound --csv --resume --json
  export: -o --output --format --router --recovery --sids --buckets --json --controller
  inspect: --custom --topo --traffic --core --seed --format --traffic-format --capacity-unit --traffic-unit --default-capacity
    --delay-unit --delay-from --columns --traffic-columns --repeated-links --sheet --traffic-sheet --hosts --encoding
    --decimal --list --json
  lab: --custom --topo --traffic --core --seed --format --traffic-format --capacity-unit --traffic-unit --default-capacity
    --delay-unit --delay-from --columns --traffic-columns --repeated-links --sheet --traffic-sheet --hosts --encoding
    --decimal --latency-trade --max-stretch --max-sids --tunnels -k --train --no-train --max-memory --dataplane --vm --recovery
    --uncompressed --probe-interval --no-watcher --max-loss --epoch --buckets --shape --scale --delay --app --web --port
    --strict
  plan: --custom --topo --traffic --core --seed --format --traffic-format --capacity-unit --traffic-unit --default-capacity
    --delay-unit --delay-from --columns --traffic-columns --repeated-links --sheet --traffic-sheet --hosts --encoding
    --decimal --latency-trade --max-stretch --max-sids --tunnels -k --train --no-train --max-memory --output -o --json
    --keep --uncompressed
  reproduce: --traffic --core --seed --format --traffic-format --capacity-unit --traffic-unit --default-capacity --delay-unit
    --delay-from --columns --traffic-columns --repeated-links --sheet --traffic-sheet --hosts --encoding --decimal --jobs
    --scheduler --time-budget --memory-budget --max-memory --output -o --zoo --quick --only --network --schemes --json
  run: --traffic --core --seed --format --traffic-format --capacity-unit --traffic-unit --default-capacity --delay-unit
    --delay-from --columns --traffic-columns --repeated-links --sheet --traffic-sheet --hosts --encoding --decimal --latency-trade
    --max-stretch --max-sids --tunnels -k --train --no-train --max-memory --dataplane --vm --recovery --uncompressed --probe-interval
    --no-watcher --max-loss --epoch --buckets --shape --scale --delay --app --junit --html --pcap --check --json
  status: --json
  undrain: ''
  whatif: --traffic --core --seed --format --traffic-format --capacity-unit --traffic-unit --default-capacity --delay-unit
    --delay-from --columns --traffic-columns --repeated-links --sheet --traffic-sheet --hosts --encoding --decimal --latency-trade
    --max-stretch --max-sids --tunnels -k --train --no-train --max-memory --scale-demand --remove-link --add-link --upgrade-link
    --jobs --scheduler --time-budget --memory-budget --schemes --max-mlu --bound --html --csv --json
names:
  models: Forwarding InputError Installed Network PathSet Plan Problem ReadOptions Routing Score Situation Solution Topology
    Traffic certified_optimum exact_optimum is_plan load_network load_plan load_topology load_traffic make_plan recovered
    rerouted routing_bound save_plan score_plan steady_state
  dataplane: ''
  controller: ''
  emulation: BareLab Lab
  emulation.kit: ''
  dataplane.errors: RequirementError MalformedError
  dataplane.recovery: Path Arc Turn Recovery Route Backup NO_BYPASSES crosses normalised surviving cut_loops narrowed
    needed_bypasses recover most_hops last_resorts woven travelled merged MOST_NESTED Walk before_splice
  emulation.bare: Name BareLab
  emulation.lab: Lab
  emulation.instruments.capture: Node Frame Capture
  emulation.instruments.crossing: ROLES Crossing crossing_flows crossing_among
  emulation.instruments.flows: SINK_PORT PORTS Pair Flow flows_between all_pairs host_pids
  emulation.instruments.loads: Loads LinkLoads
  emulation.instruments.meter: PACKETS_PER_S Delivery Meter witnessing
  emulation.instruments.pcap: write_pcap
  emulation.instruments.probe: BATCH probe undelivered send_each
  emulation.instruments.replay: Replay Tally scale_for
  emulation.instruments.trace: Hop Trace Tracer trace
  emulation.kit.testbed: Testbed
  emulation.kit.trace: Hop Trace
  models.bound: routing_bound cheapest_paths
  models.errors: InputError
  models.failures: rerouted recovered find_repairs find_bypasses find_midpoints divided mended Gaps
  models.network: Network load_network load_topology load_traffic read_network
  models.optimum: EXACT_UP_TO Solution optimum exact_optimum certified_optimum
  models.paths: Floats Integers SMALLEST_SHARE offsets spans failed_arcs PathSet
  models.plan: MOST_PATHS Bypasses Protection Plan
  models.planfile: VERSION is_plan save_plan load_plan
  models.planner: FEWEST_TO_TRAIN training_count make_plan remarks
  models.rebalance: steady_state rebalance warm_up
  models.routing: Routing
  models.schemes: Problem Situation Forwarding Installed Scheme scheme_names find_scheme
  models.topology: Roster Topology known any_down handle_of
signatures:
  models:
    Forwarding: ''
    Forwarding.delivered: null
    Forwarding.loads: self demand
    Installed: tunnels detours=
    Network: topology traffic assumptions
    PathSet: topology arcs starts groups
    PathSet.from_paths: topology groups
    PathSet.members: self group
    PathSet.routers: self path
    PathSet.lengths: null
    PathSet.sizes: null
    PathSet.group_of: null
    PathSet.incidence: null
    PathSet.per_group: self reduction values
    PathSet.normalised: self weights
    PathSet.rounded: self ratios
    PathSet.softmax: self logits
    PathSet.surviving: self weights alive
    PathSet.foremost: self ranks count
    PathSet.least: self values
    PathSet.absent_from: self other
    PathSet.find: self arc
    PathSet.through: self arc
    PathSet.crossing: self failed_links
    PathSet.loads: self ratios demand
    PathSet.take: self paths group_of=
    PathSet.joined: self other chosen=
    Plan: topology k tunnels detours protection ratios predictor traffic first_test goals= added_tunnels=
    Plan.goals: null
    Plan.added_tunnels: null
    Plan.history: null
    Plan.predict: self history
    Plan.routes: self source target ratios
    Plan.backup: self tail head recovery
    Plan.midpoint_bypasses: self tail head recovery
    Problem: tunnels detours training k= seed= effort= beta= plan= goals=
    Problem.k: null
    Problem.seed: null
    Problem.effort: null
    Problem.beta: null
    Problem.plan: null
    Problem.goals: null
    Problem.topology: null
    ReadOptions: format= traffic_format= capacity_unit= traffic_unit= default_capacity= hosts= encoding= decimal= delay_unit=
      delay_from= columns= traffic_columns= repeated_links= sheet= traffic_sheet=
    ReadOptions.format: null
    ReadOptions.traffic_format: null
    ReadOptions.capacity_unit: null
    ReadOptions.traffic_unit: null
    ReadOptions.default_capacity: null
    ReadOptions.hosts: null
    ReadOptions.encoding: null
    ReadOptions.decimal: null
    ReadOptions.delay_unit: null
    ReadOptions.delay_from: null
    ReadOptions.columns: null
    ReadOptions.traffic_columns: null
    ReadOptions.repeated_links: null
    ReadOptions.sheet: null
    ReadOptions.traffic_sheet: null
    Routing: paths ratios
    Routing.routes: self source target
    Routing.delivered: null
    Routing.loads: self demand
    Routing.mlu: self demand
    Routing.lost: self demand
    Routing.where: self kept
    Routing.joined: self other
    Score: normalized_mlu inference_s mlu= latency_stretch= mean_length=
    Situation: history failed_links= upcoming=
    Situation.failed_links: null
    Situation.upcoming: null
    Solution: mlu lower_bound ratios prices
    Topology: name routers links capacity_bps coordinates= roster= delay_ms= metric= srlgs= failure_probability= retired=
    Topology.coordinates: null
    Topology.roster: null
    Topology.delay_ms: null
    Topology.metric: null
    Topology.srlgs: null
    Topology.failure_probability: null
    Topology.retired: null
    Topology.active: null
    Topology.arcs: null
    Topology.arc_index: null
    Topology.neighbours: null
    Topology.risk_groups: null
    Topology.handles: null
    Topology.index: self name
    Topology.link: self first second
    Topology.risk_group: self name
    Topology.links_at: self
    Topology.without_links: self indices
    Traffic: matrices origin first_total=
    Traffic.first_total: null
    certified_optimum: tunnels demand failed_links= * gap= start=
    exact_optimum: tunnels demand failed_links= * start= time_limit_s=
    is_plan: path
    load_network: network * traffic= core= seed= options=
    load_plan: path
    load_topology: network * core= options=
    load_traffic: path topology * seed= options=
    make_plan: network * k= seed= train= tunnels= detours= training= limit_gb= progress= report= latency_trade= max_stretch=
      max_sids= compressed=
    recovered: plan ratios failed_links recovery
    rerouted: tunnels ratios failed_links
    routing_bound: topology demand failed_links= * gap=
    save_plan: plan path
    score_plan: plan
    steady_state: plan ratios demand failed_links recovery
  dataplane: {}
  controller: {}
  emulation:
    BareLab: topology * host_mtu= path_mtu= compressed= delay= topo=
    BareLab.number: self name
    BareLab.arc: self first second
    BareLab.router: self name
    BareLab.host: self name
    BareLab.address: self name version=
    BareLab.interface: self name neighbour
    BareLab.inside: self node
    BareLab.fail: self first second mode= * loss= size_bytes= one_way=
    BareLab.fail_together: self links mode= * loss= size_bytes= one_way=
    BareLab.restore: self first second
    BareLab.fail_srlg: self name mode= * loss= size_bytes=
    BareLab.restore_srlg: self name
    BareLab.fail_router: self name
    BareLab.restore_router: self name
    BareLab.notice_faults: self
    BareLab.set_delay: self first second ms jitter_ms=
    BareLab.delay_ms: self first second
    BareLab.jitter_ms: self first second
    BareLab.latency_ms: self path
    BareLab.full_size: null
    BareLab.longest_delay_ms: null
    BareLab.events: self since=
    Lab: network * dataplane= recovery= traffic= core= seed= k= train= compressed= buckets= epoch_s= interval_ms= host_mtu=
      path_mtu= shape= scale= delay= watcher= apps= topo= tunnels= latency_trade= max_stretch= max_sids= max_loss=
    Lab.agent: self name
    Lab.tables: self name
    Lab.tunnels: self source target
    Lab.detours: self first second
    Lab.bypasses: self first second
    Lab.fail_router: self name
    Lab.restore_router: self name
    Lab.drain: self first second=
    Lab.undrain: self first second=
    Lab.replan: self network
    Lab.settle: self timeout_s= * returns=
  emulation.kit: {}
  dataplane.errors: {}
  dataplane.recovery:
    Recovery.PAPER: null
    Recovery.LOCAL: null
    Recovery.FULL: null
    Route: path weight
    Backup: detours= splice= divert=
    Backup.detours: null
    Backup.splice: null
    Backup.divert: null
    crosses: path failed
    normalised: routes
    surviving: routes failed
    cut_loops: path
    narrowed: backups
    needed_bypasses: bypasses repairs
    recover: tunnels repairs bypasses= max_hops=
    most_hops: max_sids * compressed=
    last_resorts: source links failed
    woven: tunnel repairs
    travelled: tunnels repairs bypasses= max_hops= midpoints=
    merged: routes
    Walk: path weight arrives
    before_splice: path detours midpoints depth=
  emulation.bare:
    BareLab: topology * host_mtu= path_mtu= compressed= delay= topo=
    BareLab.number: self name
    BareLab.arc: self first second
    BareLab.router: self name
    BareLab.host: self name
    BareLab.address: self name version=
    BareLab.interface: self name neighbour
    BareLab.inside: self node
    BareLab.fail: self first second mode= * loss= size_bytes= one_way=
    BareLab.fail_together: self links mode= * loss= size_bytes= one_way=
    BareLab.restore: self first second
    BareLab.fail_srlg: self name mode= * loss= size_bytes=
    BareLab.restore_srlg: self name
    BareLab.fail_router: self name
    BareLab.restore_router: self name
    BareLab.notice_faults: self
    BareLab.set_delay: self first second ms jitter_ms=
    BareLab.delay_ms: self first second
    BareLab.jitter_ms: self first second
    BareLab.latency_ms: self path
    BareLab.full_size: null
    BareLab.longest_delay_ms: null
    BareLab.events: self since=
  emulation.lab:
    Lab: network * dataplane= recovery= traffic= core= seed= k= train= compressed= buckets= epoch_s= interval_ms= host_mtu=
      path_mtu= shape= scale= delay= watcher= apps= topo= tunnels= latency_trade= max_stretch= max_sids= max_loss=
    Lab.agent: self name
    Lab.tables: self name
    Lab.tunnels: self source target
    Lab.detours: self first second
    Lab.bypasses: self first second
    Lab.fail_router: self name
    Lab.restore_router: self name
    Lab.drain: self first second=
    Lab.undrain: self first second=
    Lab.replan: self network
    Lab.settle: self timeout_s= * returns=
  emulation.instruments.capture:
    Node: ''
    Frame: time node interface outgoing data length
    Capture: places * outgoing= snap_bytes= slots= ending=
    Capture.frames: self
    Capture.count: self
  emulation.instruments.crossing:
    Crossing: flow arc role trace
    crossing_flows: lab first second * count= version=
    crossing_among: lab flows link count=
  emulation.instruments.flows:
    Flow: source target port= version=
    flows_between: lab source target count= version=
    all_pairs: lab
    host_pids: lab
  emulation.instruments.loads:
    Loads: seconds bps carried_bps utilisation
    LinkLoads: lab
    LinkLoads.read: self
  emulation.instruments.meter:
    Delivery: times sent delivered
    Meter: lab flows interval_ms= * packet_bytes=
    Meter.read: self since= until=
    Meter.delivery: self since= until= step_s= flows=
    Meter.numbers: self flow
    Meter.wait_delivering: self timeout_s rounds=
    witnessing: lab flows token packet_bytes=
  emulation.instruments.pcap:
    write_pcap: path frames
  emulation.instruments.probe:
    probe: lab pairs= * count= version= packet_bytes=
    undelivered: lab pairs= * count= version= packet_bytes=
    send_each: courier flows after_batch= * in_flight_s= gap_s=
  emulation.instruments.replay:
    Replay: lab matrices= * step_s= flows= packet_bytes= version=
    Replay.play: self matrices
    Replay.tally: self
    Tally: due sent delivered
    scale_for: plan total_bps=
  emulation.instruments.trace:
    Hop: tail head frame
    Hop.headers: null
    Trace: flow hops delivered entered=
    Trace.entered: null
    Trace.path: null
    Tracer: lab token slots=
    Tracer.journeys: self
    Tracer.entries: self
    trace: lab flows
  emulation.kit.testbed:
    Testbed: lab
    Testbed.lab: null
    Testbed.address: self router version=
    Testbed.router_address: self router
    Testbed.sid: self router function=
    Testbed.interface: self router neighbour
    Testbed.route: self router route
    Testbed.run: self router command
    Testbed.send: self router packet * patience_s=
    Testbed.explain: self pcap
    Testbed.undo: self
  emulation.kit.trace:
    Hop: node frame
    Hop.headers: null
    Trace: sender hops delivered error entered=
    Trace.entered: null
    Trace.path: null
    Trace.at: self node visit=
  models.bound:
    routing_bound: topology demand failed_links= * gap=
    cheapest_paths: topology prices pairs failed_links
  models.errors: {}
  models.failures:
    rerouted: tunnels ratios failed_links
    recovered: plan ratios failed_links recovery
    find_repairs: plan failed_links recovery
    find_bypasses: plan repairs
    find_midpoints: plan failed
    divided: tunnels ratios repairs bypasses=
    mended: walks repairs bypasses most=
    Gaps: paths starts ends backups
    Gaps.of: paths repairs bypasses
  models.network:
    Network: topology traffic assumptions
    load_network: network * traffic= core= seed= options=
    load_topology: network * core= options=
    load_traffic: path topology * seed= options=
    read_network: network * traffic= core= options=
  models.optimum:
    Solution: mlu lower_bound ratios prices
    optimum: tunnels demand failed_links= * gap= start=
    exact_optimum: tunnels demand failed_links= * start= time_limit_s=
    certified_optimum: tunnels demand failed_links= * gap= start=
  models.paths:
    offsets: counts
    spans: firsts counts
    failed_arcs: topology failed_links
    PathSet: topology arcs starts groups
    PathSet.from_paths: topology groups
    PathSet.members: self group
    PathSet.routers: self path
    PathSet.lengths: null
    PathSet.sizes: null
    PathSet.group_of: null
    PathSet.incidence: null
    PathSet.per_group: self reduction values
    PathSet.normalised: self weights
    PathSet.rounded: self ratios
    PathSet.softmax: self logits
    PathSet.surviving: self weights alive
    PathSet.foremost: self ranks count
    PathSet.least: self values
    PathSet.absent_from: self other
    PathSet.find: self arc
    PathSet.through: self arc
    PathSet.crossing: self failed_links
    PathSet.loads: self ratios demand
    PathSet.take: self paths group_of=
    PathSet.joined: self other chosen=
  models.plan:
    Bypasses: turns detours weights divert
    Bypasses.of: topology routes
    Bypasses.backups: self turns
    Bypasses.most_groups: null
    Bypasses.taken_by: self paths chosen
    Protection: detours weights divert bypasses= midpoints=
    Protection.bypasses: null
    Protection.midpoints: null
    Plan: topology k tunnels detours protection ratios predictor traffic first_test goals= added_tunnels=
    Plan.goals: null
    Plan.added_tunnels: null
    Plan.history: null
    Plan.predict: self history
    Plan.routes: self source target ratios
    Plan.backup: self tail head recovery
    Plan.midpoint_bypasses: self tail head recovery
  models.planfile:
    is_plan: path
    save_plan: plan path
    load_plan: path
  models.planner:
    training_count: matrices
    make_plan: network * k= seed= train= tunnels= detours= training= limit_gb= progress= report= latency_trade= max_stretch=
      max_sids= compressed=
    remarks: network plan * train
  models.rebalance:
    steady_state: plan ratios demand failed_links recovery
    rebalance: plan ratios demand failed_links
    warm_up: plan
  models.routing:
    Routing: paths ratios
    Routing.routes: self source target
    Routing.delivered: null
    Routing.loads: self demand
    Routing.mlu: self demand
    Routing.lost: self demand
    Routing.where: self kept
    Routing.joined: self other
  models.schemes:
    Problem: tunnels detours training k= seed= effort= beta= plan= goals=
    Problem.k: null
    Problem.seed: null
    Problem.effort: null
    Problem.beta: null
    Problem.plan: null
    Problem.goals: null
    Problem.topology: null
    Situation: history failed_links= upcoming=
    Situation.failed_links: null
    Situation.upcoming: null
    Forwarding: ''
    Forwarding.delivered: null
    Forwarding.loads: self demand
    Installed: tunnels detours=
    Scheme: name source file=
    Scheme.file: null
    Scheme.module: self
    Scheme.explain: self error
    scheme_names: ''
    find_scheme: name
  models.topology:
    Roster: names ids ordered= hosts= unit_bps= has_capacities=
    Roster.ordered: null
    Roster.hosts: null
    Roster.unit_bps: null
    Roster.has_capacities: null
    Topology: name routers links capacity_bps coordinates= roster= delay_ms= metric= srlgs= failure_probability= retired=
    Topology.coordinates: null
    Topology.roster: null
    Topology.delay_ms: null
    Topology.metric: null
    Topology.srlgs: null
    Topology.failure_probability: null
    Topology.retired: null
    Topology.active: null
    Topology.arcs: null
    Topology.arc_index: null
    Topology.neighbours: null
    Topology.risk_groups: null
    Topology.handles: null
    Topology.index: self name
    Topology.link: self first second
    Topology.risk_group: self name
    Topology.links_at: self
    Topology.without_links: self indices
    known: values
    any_down: probabilities
    handle_of: name

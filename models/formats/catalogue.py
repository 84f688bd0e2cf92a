"""Every format that is read. A new one is a row here, and its reader.

The command line lists these names in its help, so a reader, and NumPy with it, is imported only when it is needed.
"""

from typing import NamedTuple


class Format(NamedTuple):
    """A kind of file, with the patterns that it is known by."""

    reader: str
    """`module.function` in this package, from a `Document` and `ReadOptions` to a `Listing`. See `readers` if empty."""
    topology: str = ""
    """Its names for `--format`, parted by spaces."""
    traffic: str = ""
    """Its names for `--traffic-format`."""
    sign: str = ""
    """What its first 300 lines show, in any case and without comments. The first format that matches is taken."""
    json_sign: str = ""
    """A key, anywhere in a file of JSON, that tells this kind from the others."""
    node_sign: str = ""
    """What starts a node, or in a group names one, so that too many are refused before the slow parsing."""


_XML_NODE = r"<(?:\w+:)?node\s"
JSON = Format(
    "nodelink.read_json",
    "node-link",
    "node-link",
    r'\A\s*(?:\{\s*(?:["}]|\Z)|\[\s*[\[{\]])',
    r'"(?:directed|multigraph)"\s*:',
)
TABLE = Format("linklist.read_link_table", "csv dote", "matrix yates abilene square rows pairs")
"""Any text that shows no sign."""
WORKBOOK = Format("", "xlsx ods", "xlsx ods")
NUMPY = Format("", traffic="npy")
FORMATS = (
    Format(
        "graphml.read_graphml",
        "graphml",
        sign=r"\A\s*<(?![^>\n]*>[^<\n]*(?:</\w+>)?[^<\n]*[,;\t])(?s:.*?)(?<=[<:])graphml\b",
        node_sign=_XML_NODE,
    ),
    Format(
        "totem.read_totem",
        "totem",
        "totem",
        r"\A\s*(?><!--(?s:.*?)-->\s*|<[?!][^>]*>\s*)*+<(?:\w+:)?(?:domain|TrafficMatrixFile|IntraTM)\b",
        node_sign=_XML_NODE,
    ),
    JSON,
    Format(
        "frr.read_frr",
        "frr",
        sign=r"^IS-IS Level-\d link-state database:",
        json_sign=r'"(?:local-vertex-id|verticesCount|routerLinkStates|routerLinks|att-p-ol|attPOl)"\s*:',
    ),
    Format("netbox.read_netbox", "netbox", json_sign=r'"(?:a_terminations|termination_a_type|side_a_device)"\s*:'),
    Format(
        "sndlib.read_sndlib",
        "sndlib",
        "sndlib",
        r"\A\s*<(?:[?!]|(?:\w+:)?network\b)|^ *\?SNDlib|^ *(?:NODES|LINKS|DEMANDS) *\( *$",
        r'(?i)"(?:pre_?installed_?capacity|module_?capacity|networkStructure)"\s*:',
        _XML_NODE,
    ),
    Format("gml.read_gml", "gml", sign=r"\A(?![^\[]*\{)[^\[]*?^[ \t]*graph\s*\[", node_sign=r"node\s*\["),
    Format(
        "dot.read_dot",
        "yates",
        sign=r'^[ \t]*(?:strict\s+)?(?:di)?graph\b\s*(?:\w+|"[^"\n]*")?\s*\{',
        node_sign=r'(?m)^[ \t]*+("?\w++)"? *+-[->]',
    ),
    Format("repetita.read_repetita_graph", "repetita", sign=r"^[ \t]*NODES[ \t]+\d+[ \t]*$"),
    Format("repetita.read_repetita_demands", traffic="repetita", sign=r"^[ \t]*DEMANDS[ \t]+\d+[ \t]*$"),
    Format("repetita.read_cfr_rl", "cfr-rl", sign=r"^[ \t]*Node_num:"),
    Format("pyntm.read_pyntm", "pyntm", "pyntm", r'^"?INTERFACES[_ ]TABLE\b', node_sign=r"(?m)^(\w+)"),
    Format(
        "rocketfuel.read_rocketfuel",
        "rocketfuel",
        sign=r'\A(?:[^\s";]+ [^\s";]+ [0-9.]+ *\n){0,50}?(?=[^\n]*,\+)[^\s";]+ [^\s";]+ [0-9.]+ *$',
        node_sign=r"(?m)^(\S+)",
    ),
    Format(
        "lab_files.read_any_yaml",
        "yaml containerlab netlab",
        sign=r"""^[ \t{]*["']?(?:links|edges|nodes|routers|topology)["']? *: *(?:[\[{#&*]|$)"""
        r"|^ *- +(?:[\[{]|\w+:)|\A\s*(?:---$|%YAML)|^(?:module|provider|plugin|defaults[.\w]*) *:",
    ),
    TABLE,
    WORKBOOK,
    NUMPY,
)
UNREAD = {
    "an OSPF database": r"^ *(?:OSPF(?:v3)? (?:Router|Process \d+) with (?:Router )?ID|OSPF3? database, Area"
    r"|LS age: \d|Link connected to:)",
    "an IS-IS database": r"^ *(?:IS-?IS .{0,30})?\(?Level[- ]\d\)? link[- ]state database|^ *LSP ?ID +(?:LSP )?Seq",
    "a list of neighbours": r"^ *(?:Neighbor ID +Pri|Device ID +Local Int|Capability codes:|System ?Id +.*Hold ?time)",
    "a configuration": r"^(?:hostname \S+|router (?:ospf|isis|bgp)\b.*|set (?:interfaces|protocols) .*|interfaces \{)$",
}
"""What routers print and no reader takes, each with its sign, so that a refusal can name it."""
TOPOLOGIES = {name: each for each in FORMATS for name in each.topology.split()}
TRAFFIC = {name: each for each in FORMATS for name in each.traffic.split()}

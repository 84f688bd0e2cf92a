import gzip
import json
import subprocess
import sys

import pytest

from reweave.models.formats import records
from reweave.models.parsing.text import MIB

LAUGHS = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10 if n else "ha"}">' for n in range(10))
ALIASES = "".join(f"  a{n}: &a{n} [{', '.join([f'*a{n - 1}' if n else 'x'] * 10)}]\n" for n in range(10))
UNDER_A_CAP = """
import json, resource, sys
from reweave.models.inputs.network import InputError, load_network
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 256 * 2**20,) * 2)
for network, traffic in json.loads(sys.argv[1]):
    try:
        load_network(network, traffic=traffic)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="measures its own size in /proc")
def test_limits_refuse_within_256_mib(save, samples):
    bomb = save(gzip.compress(b"0 " * MIB * 8) * 128, "bomb")
    huge = save("", "huge")
    with huge.open("wb") as file:
        file.truncate(2**32)
    claim = samples.npy(samples.bps[None]).replace(b"(1, 4, 4), }" + b" " * 9, b"(9999999999, 4, 4), }")
    sparse = "time,source,target,rate\n" + "".join(f"{n},a{n},b{n},1\n" for n in range(2000))
    topologies = {
        bomb: "once decompressed, it is larger than the limit of 32 MiB",
        huge: "larger than the limit of 32 MiB",
        "/dev/zero": "larger than the limit of 32 MiB",
        save("[" * 10**6, "json"): "nested deeper than the limit of 32",
        save("graph [ " + "a [ " * 10**5, "gml"): "nested deeper than the limit of 32",
        save("<graphml>" + "<a>" * 10**5, "xml"): "nested deeper than the limit of 32",
        save("links: " + "[" * 10**5, "yaml"): " nest",
        save("links: " + "[" * 40 + "]" * 40, "closed"): "nested deeper than the limit of 32",
        save(f"links: []\ngraph:\n{ALIASES}", "aliases"): "limit of 1,000,000 items",
        save(f"<!DOCTYPE g [{LAUGHS}]><graphml>&e9;</graphml>", "laughs"): "entities are not expanded",
        save('{"verticesCount": ' + "[" * 10**5, "frr"): "nested deeper than the limit of 32",
        save('{"a_terminations": ' + "[" * 10**5, "netbox"): "nested deeper than the limit of 32",
        save('{"networkStructure": ' + "[" * 10**5, "sndlib"): "nested deeper than the limit of 32",
        save("<domain>" + "<a>" * 10**5, "totem"): "nested deeper than the limit of 32",
        save("topology:\n  nodes: " + "[" * 40 + "]" * 40, "clab"): "nested deeper than the limit of 32",
        save("module: " + "[" * 40 + "]" * 40, "netlab"): "nested deeper than the limit of 32",
        save("Node_num: 999999999 Edge_num: 1\nnames\n", "claim"): "limit of 50,000 routers",
        save("".join(f"r{n},r{n + 1}\n" for n in range(400_000)), "bare"): "line 11587: more than the 11,585 routers",
        save("".join(f"{n},{n + 1}\n" for n in range(1000)), "chain"): "gravity matrices for 1001 routers",
    }
    traffic = {
        bomb: "expands past the limit of 250 times",
        huge: "larger than the limit of 512 MiB",
        save(claim, "npy"): "pass the limit of 134,217,728 demands",
        save(",".join(f"a{n}->b{n}" for n in range(2000)) + ("\n" + "1," * 1999 + "1") * 9, "wide"): "pass the limit",
        save(sparse, "sparse"): "pass the limit of 134,217,728 demands",
    }
    network = str(save(samples.topologies["gml"]))
    cases = [(str(path), None) for path in topologies] + [(network, str(path)) for path in traffic]
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP, json.dumps(cases)], capture_output=True, text=True)
    assert not done.stderr
    for message, expected in zip(done.stdout.splitlines(), [*topologies.values(), *traffic.values()], strict=True):
        assert expected in message


@pytest.mark.parametrize(
    ("start", "line", "place"),
    [
        ("source,target\n", "a{0},b{0}\n", ", line 256"),
        ("", "a{0},b{0}\n", ", line 52"),
        ("graph {\n", "a{0} -- b{0};\n", ""),
        ("NODES (\n", "a{0}\n", ", line 102"),
        ("graph [\n", "node [ id {0} ]\n", ""),
        ("<graphml><graph>\n", '<node id="{0}"/>\n', ""),
    ],
)
def test_too_many_routers_are_refused_before_the_rest_is_read(read, refusal, monkeypatch, start, line, place):
    monkeypatch.setattr(records, "MAX_ROUTERS", 100)
    damaged_at_the_end = start + "".join(map(line.format, range(2000))) + '"'
    assert refusal(read, damaged_at_the_end) == f"input{place}: more than the limit of 100 routers"


def test_an_external_entity_is_not_read(read, refusal, samples, save):
    secret = save("hidden", "secret")
    doctype = f'<!DOCTYPE graphml [<!ENTITY x SYSTEM "{secret.as_uri()}">]>\n<graphml '
    text = samples.topologies["graphml"].replace("<graphml ", doctype).replace("Chur", "&x;")
    assert refusal(read, text) == "input, line 2: XML entities are not expanded; remove the DOCTYPE and its uses"

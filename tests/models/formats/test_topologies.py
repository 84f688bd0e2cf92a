import codecs
import gzip
import json
import re

import networkx as nx
import numpy as np
import pytest


def both_ways(**links):
    return {ends: gbps for name, gbps in links.items() for ends in (tuple(name), tuple(name[::-1]))}


def test_every_format_gives_the_same_network(read, samples, topology_format):
    a, b, c, d = "0123" if topology_format.startswith(("cfr", "dote")) else samples.names
    expected = {(a, b): 2.5, (b, c): 10, (a, c): 40, (c, d): 1}
    found = read(samples.topologies[topology_format])
    assert found.gbps == expected | {ends[::-1]: gbps for ends, gbps in expected.items()}
    assert found.topology.routers == (a, b, c, d)


def test_a_format_can_be_named(read, samples, topology_format):
    text = samples.topologies[topology_format]
    assert read(text, format=re.sub("-(xml|nnet|attributes)", "", topology_format)).gbps == read(text).gbps


def test_a_named_format_overrides_the_content(read, refusal, samples):
    assert "line 1: not valid GML" in refusal(read, samples.topologies["csv"], format="gml")
    assert "did you mean 'graphml'" in refusal(read, samples.topologies["csv"], format="grapml")


def test_how_a_file_was_saved_changes_nothing(read, samples, topology_format):
    text = samples.topologies[topology_format]
    saved = [text.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")]
    saved += [text.replace("\n", end) for end in ("\r\n", "\r", " \n\n")]
    saved += [f"\n\n{text}\n\n", text.rstrip(), text.replace("ü", "u\u0308"), gzip.compress(text.encode("utf-16"))]
    assert [read(content).gbps for content in saved] == [read(text).gbps] * len(saved)


def test_a_code_page_is_never_guessed_in_silence(read, refusal):
    for name in ("Genève", "Århus", "Bogotá"):
        found = read(f"from,to\n{name},Bern\n".encode("cp1252"))
        assert found.topology.routers == (name, "Bern")
        assert re.search(f"warning: .* read as cp1252, which gives .*{name}.*--encoding", found.said)
    assert "which gives 'from,to Ìîñêâà" in read("from,to\nМосква,Тверь\n".encode("cp1251")).said
    for codec in ("cp1250", "utf-8", "utf-16"):
        found = read("from,to,speed\nŁódź,Kraków,1G\n".encode(codec), encoding="cp1250")
        assert (found.topology.routers, found.said) == (("Łódź", "Kraków"), "")
    assert "which gives 'from,to ZÃ¼rich" in read("from,to\nZürich,Gen".encode() + b"\xe8ve\n").said
    assert "no encoding 'cp9'" in refusal(read, b"a,\xe8\n", encoding="cp9")
    assert "truncated" in refusal(read, codecs.BOM_UTF16_LE + "a,b\n".encode("utf-16-le")[:-1])


def test_xml_is_read_in_the_encoding_that_it_declares(read, samples):
    text = samples.topologies["graphml"].replace("utf-8", "iso-8859-2").replace("Chur", "Łódź")
    found = read(text.encode("iso-8859-2"))
    assert found.topology.routers[3] == "Łódź"
    assert not found.said


@pytest.mark.parametrize(
    "text",
    [
        "Source;Target;Capacity [Gbps]\nx;y;2,5\ny;z;1.000,0\n",
        "sep=;\nFROM;TO;BANDWIDTH_GBPS\nx;y;2,5\ny;z;1\u00a0000\n",
        "Backbone links, May 2026\n\nSite A,Site Z,Speed\n,,\nx,y,2.5 Gbps\n\ny,z,1 Tbit/s\n,,\n",
        "Links;;\n;;\nsrc;dst;bw\nx;y;2,5G\ny;z;1000G\n",
        'km\tcapacity_mbps\tnode2\tnode1\n7\t"2,500.0"\ty\tx\n9\t1e6\tz\ty\n',
        ',,,\n,source,target,capacity,\n, "x" , "y" ,"2,5 Gb/s",\n,y,z,10x100GE,\n',
        'source,target,capacity,unit,note\nx,y,2500,Mbps,"two\nlines"\ny,z,1,Tbps\n',
        "# source target capacity\nx   y   2.5G\n# y x 4G\ny   z   1T\n",
        "source|target|capacity\nx|y|2.5\nsource|target|capacity\ny|z|1000\n",
        "A-End Site,A-End Port,Z-End Site,Total BW (Mbps),Load (Mbps)\nx,0,y,2500,7\ny,1,z,1e6,8\nTotal,,,1002500\n",
        "source,target,Capacity（Mb/s; each way）\nx,y,2500\ny,z,1e6\n",
        "local_device,remote_device,ifHighSpeed\nx,y,2500\ny,z,1000000\n",
        "Capacities in kbit/s\nsource,target,capacity\nx,y,2.5e6\ny,z,1e9\n",
        "| source | target | speed |\n|---|:--|---|\n| x | y | 2.5GBASE-T |\n| y | z | 1T |\n",
        "links:\n-\xa0[x, y, 2.5G]\n- [y, z, 1T]\n",
        "x,y,2.5G\nY,z,1T\n",
        ",x,y,z\nx,,2.5G,\ny,2.5G,,1T\nz,,1T,\n",
        "Capacity-Unit: Gbit/s\nedges:\n- {from: x, to: y, bandwidth: '2,5'}\n- [y, z, 1e3]\n",
        "capacity: 1T\nlinks:\n- [x, y, 2.5G]\n- [y, z]\n",
        'graph { edge [capacity="1T"]; /* a\ncomment */ x -- y [capacity="2.5G"]; y:p1 -- z // more\n}',
    ],
)
def test_link_lists_as_people_write_them(read, text):
    assert read(text).gbps == both_ways(xy=2.5, yz=1000)


@pytest.mark.parametrize(
    ("text", "routers"),
    [
        ("Site A,Site B\nSite B,Site C\n", ("Site A", "Site B", "Site C")),
        ("a,b,10G\nc,d,10G\n", ("a", "b", "c", "d")),
        ("10.0,2.0,5\n2.0,1.0,5\n", ("1", "2", "10")),
        ("links:\n- [NO, on]\n- [010, 1.10]\n", ("NO", "on", "010", "1.10")),
        ('source,target\n"a; touch x",<b>x</b>\n=1+1,Zürich Süd\n', ("a; touch x", "<b>x</b>", "=1+1", "Zürich Süd")),
        ("<b>x</b>,a; touch x,1G\n<b>x</b>,y,1G\n", ("<b>x</b>", "a; touch x", "y")),
        ('source,target\n"a\nb\x07",\x1b[31mc\u202e\n', ("a b", "c")),
    ],
)
def test_names_are_not_mistaken_for_anything_else(read, text, routers):
    assert read(text).topology.routers == routers


@pytest.mark.parametrize(
    ("rows", "along", "against", "said"),
    [
        ("x,y,1G\nx,y,2G", 3, 3, "are parallel circuits"),
        ("x,y,1G\ny,x,1G", 1, 1, "once in each direction is one link"),
        ("x,y,1G\ny,x,4G", 1, 4, "once in each direction is one link"),
        ("x,y,1G\nx,y,2G\ny,x,1G\ny,x,2G", 3, 3, "are parallel circuits"),
        ("x,y,1G\nx,y,2G\ny,x,4G", 7, 7, "are parallel circuits"),
        ("x,y,1G\nx,x,5G", 1, 1, "to itself are dropped (1)"),
        ("x,y,\nx,z,4G\nx,w,n/a", 4, 4, "get 4 Gbit/s, the median of the others (2 of 3"),
        ("x,y,2500\nx,z,10 Gbps", 2.5, 2.5, "taken as Mbit/s"),
        ("x,y,1G\nx.,y,1G", 1, 1, "'x' and 'x.' look alike"),
    ],
)
def test_clean_up(read, rows, along, against, said):
    found = read(f"source,target,capacity\n{rows}\n")
    assert (found.gbps["x", "y"], found.gbps["y", "x"]) == (along, against)
    assert said in found.said


@pytest.mark.parametrize(
    ("rows", "along", "against"),
    [("x,y,1,4", 1, 4), ("x,y,1,4\nx,y,5,", 6, 9), ("x,y,1,4\ny,x,4,1", 1, 4), ("x,y,1,4\ny,x,2,7", 8, 6)],
    ids=["one", "parallel", "listed from both ends", "parallel and reversed"],
)
def test_a_capacity_for_each_direction(read, rows, along, against):
    assert read(f"from,to,capacity_gbps,reverse capacity\n{rows}\n").gbps == {("x", "y"): along, ("y", "x"): against}


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("source,target,speed,owner,cost\nx,y,10G,us,4\n", "columns are not used: 'owner', 'cost'"),
        ("source,target,load (Mbps)\nx,y,400\n", "warning: links without a capacity get"),
        ("links:\n- {source: x, target: y, bandwith: 1G}\n", "keys of links are not used: 'bandwith'"),
        ("source,target,capacity (x100G)\nx,y,10\n", "warning: 'capacity (x100G)' names no unit"),
        ("Our 100 Mbit/s links\nsource,target,capacity\nx,y,10\n", "state no unit"),
    ],
)
def test_what_is_not_understood_is_said(read, text, said):
    found = read(text)
    assert found.gbps == both_ways(xy=10)
    assert said in found.said


def test_an_option_that_contradicts_the_file_is_said(read):
    found = read("source,target,capacity (Mbps)\nx,y,4\n", capacity_unit="Gbit/s")
    assert (found.gbps, found.said) == (both_ways(xy=4), "input: --capacity-unit overrules the file's own unit, Mbit/s")


def test_a_multigraph_lists_whole_links(read):
    links = [{"source": a, "target": b, "capacity": "1G"} for a, b in ("xy", "yx")]
    assert read(json.dumps({"multigraph": True, "directed": False, "edges": links})).gbps == both_ways(xy=2)


def test_options_set_units_and_missing_capacities(read):
    found = read("source,target,capacity\nx,y,5\ny,z,\n", capacity_unit="Mbit/s", default_capacity="100G")
    assert (found.gbps, found.said) == (both_ways(xy=0.005, yz=100), "")


def test_a_cost_is_not_a_capacity(read):
    found = read("source,target,weight\nx,y,5\n")
    assert found.gbps == both_ways(xy=10)
    assert "not used: 'weight'" in found.said


def test_repeated_labels_and_isolated_routers(read):
    nodes = "".join(f'node [ id {n} label "{label}" ]' for n, label in enumerate(["A", "A", "A (0)", "Z&#252;ri"]))
    found = read(f'graph [ {nodes} edge [ source 0 target 1 LinkLabel "OC-48c" ] ]')
    assert found.topology.routers == ("A (0) (0)", "A (1)", "A (0)", "Züri")
    assert set(found.gbps.values()) == {2.48832}
    assert "in 3 parts" in found.said


@pytest.mark.parametrize(
    "generate", [nx.generate_gml, nx.generate_graphml, lambda g: [json.dumps(nx.node_link_data(g, edges="edges"))]]
)
def test_what_networkx_writes_is_read_back(read, generate):
    graph = nx.relabel_nodes(nx.gnm_random_graph(30, 70, seed=1), lambda node: f'"Ort" & ü{node}')
    for number, link in enumerate(graph.edges, 1):
        graph.edges[link]["capacity"] = number * 1e9
    expected = {(a, b): bps / 1e9 for a, b, bps in graph.to_directed().edges(data="capacity")}
    assert read("\n".join(generate(graph))).gbps == expected


def test_coordinates(read, samples):
    assert np.array_equal(read(samples.topologies["sndlib"]).topology.coordinates, [[8.5, 47.4]] * 4)
    assert read(samples.topologies["csv"]).topology.coordinates is None


def test_an_sndlib_link_with_nothing_installed_gets_its_largest_module(read, samples):
    text = samples.topologies["sndlib"].replace("1000.0 0.0 0.0 0.0 ( 40.0 2.0", "0.0 0.0 0.0 0.0 ( 155 999 622 999")
    assert read(text).gbps["Basel", "Chur"] == 0.622


@pytest.mark.parametrize("bad", ["-40", "nan", "inf", "4e999", "forty"])
def test_a_bad_capacity_is_refused_with_its_place(read, refusal, samples, topology_format, bad):
    text, count = re.subn(r"40(000)*(\.0)?(?=[\"<, \nG])", bad, samples.topologies[topology_format])
    assert count
    assert re.match(r"input, (line \d+|links\[2\])[^:]*: the capacity '", refusal(read, text))


def test_a_truncated_file_is_refused(read, refusal, samples, topology_format):
    text = samples.topologies[topology_format]
    cut = {"csv": -5, "dote-nnet": -8}.get(topology_format, len(text) * 4 // 5)
    assert re.match(r"input, line \d+", refusal(read, text[:cut]))
    assert "truncated" in refusal(read, gzip.compress(text.encode())[:-12])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "input: the file is empty"),
        ("\ufeff \r\n", "input: the file is empty"),
        ("source,target\n", "no link between two routers"),
        ("source;target;capacity\nx;y;1.000\n", "line 2: '1.000' may be 1.000 or 1000; name the decimal mark"),
        ("source,target,capacity\nx,y,2,5\n", "line 2: 4 cells, but the header on line 1 has 3"),
        ("0,1,10,5\n1,2,10,5\n2,3,10,5\n3,0,10,5\n", "row 2: no square of capacities, since its diagonal is not 0"),
        ("n/a,25,40,0\n25,0,10,0\n40,10,0,1\n0,0,1,0\n", "line 1, number 1: the capacity 'n/a'"),
        ("source,target,capacity\nx,y,0\n", "line 2: the capacity is 0"),
        ("source,target,speed,bandwidth\nx,y,1,2\n", "both 'speed' and 'bandwidth' could be the capacity"),
        ("source,target,capacity,capacity\nx,y,1,2\n", "two columns are called 'capacity'"),
        ("one,other\nx,y\ny,z\n", "line 1: 'one, other' is no header that is known"),
        ('source,target\n"x,y\ny,z\n', "line 2: a quote is misplaced or never closed"),
        ("time,source,target,rate\n1,x,y,5\n", "give the file with --traffic"),
        ("DEMANDS 1\nlabel src dest bw\nd 0 1 5\n", "give this one with --traffic"),
        (
            "nodes: [Bern, Basel]\nlinks:\n- [Bern, Basle]\n",
            "line 3: a link names the unknown router 'Basle'; did you mean 'Basel'?",
        ),
        ("nodes: [x, x]\nlinks: []\n", "a second node has the id 'x'"),
        ("links:\n- {source: x, target: y, capcity: 1G}\n", "line 2: unknown key 'capcity'; did you mean 'capacity'?"),
        ("links:\n- [x, y]\ncapasity: 1G\n", "line 3: unknown key 'capasity'; did you mean 'capacity'?"),
        ('{"links": [], "links": [[1, 2]]}', "has the key 'links' twice"),
        ("digraph { h [type=host]; h -> a; h -> b; a -> b }", "the host 'h' must be linked to one switch"),
        (b"PK\x03\x04rest", "a zip archive or a workbook that is damaged"),
        (b"\xd0\xcf\x11\xe0rest", "save it as xlsx"),
        (b"\x80\x04pickle", "a pickle, which could run code"),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\0\xff\xff\xff\xff", "the gzip data is damaged"),
    ],
)
def test_refusals(read, refusal, content, message):
    assert message in refusal(read, content)


def test_the_decimal_mark_can_be_named(read):
    text = "source;target;capacity_gbps\nx;y;1.000\n"
    assert [read(text, decimal=mark).gbps["x", "y"] for mark in ".,"] == [1, 1000]

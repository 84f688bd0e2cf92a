"""The netlink messages that pyroute2 lacks, declared on its base classes. The numbers are from Linux's uapi headers."""
# mypy: disable-error-code="misc"

from pyroute2.netlink import NLA_F_NESTED, genlmsg, nla, nlmsg
from pyroute2.netlink.generic.ethtool import ethtoolbitset, ethtoolheader
from pyroute2.netlink.rtnl.rtmsg import rtmsg
from pyroute2.netlink.rtnl.tcmsg import cls_u32, common_act, sched_htb, sched_netem, sched_pfifo, tcmsg

RTM_NEWNEXTHOP, RTM_DELNEXTHOP, RTM_GETNEXTHOP = 104, 105, 106
ETHTOOL_GET_FEATURES, ETHTOOL_SET_FEATURES = 11, 12


class ErrorMessage(nlmsg):
    """A refusal, which repeats only the header of its request."""

    fields = (("error", "i"), ("request", "16x"))
    nla_map = ((1, "TEXT", "asciiz"),)


class RouteMessage(nlmsg):
    """A route. pyroute2's own knows neither nexthop objects nor the flavours of seg6local."""

    fields = rtmsg.fields
    nla_map = (
        (1, "DST", "cdata"),
        (4, "OIF", "uint32"),
        (5, "GATEWAY", "cdata"),
        (6, "PRIORITY", "uint32"),
        (8, "METRICS", "Metrics"),
        (15, "TABLE", "uint32"),
        (18, "VIA", "Via"),
        (21, "ENCAP_TYPE", "uint16"),
        (22, "ENCAP", "Local", NLA_F_NESTED),
        (30, "NH_ID", "uint32"),
    )

    class Metrics(nla):
        nla_map = ((1, "LOCK", "uint32"), (2, "MTU", "uint32"))

    class Via(nla):
        fields = (("family", "H"), ("address", "s"))

    class Local(nla):
        nla_map = (
            (1, "ACTION", "uint32"),
            (3, "TABLE", "uint32"),
            (4, "NH4", "cdata"),
            (11, "FLAVORS", "Flavours", NLA_F_NESTED),
        )

        class Flavours(nla):
            nla_map = ((1, "OPERATION", "uint32"), (2, "BLOCK_BITS", "uint8"), (3, "NODE_BITS", "uint8"))


class NexthopMessage(nlmsg):
    """A nexthop object or a group of them. pyroute2's own seg6 turns `encap.red` into `encap` without a word."""

    fields = (("family", "B"), ("scope", "B"), ("proto", "B"), ("reserved", "B"), ("flags", "I"))
    nla_map = (
        (1, "ID", "uint32"),
        (2, "GROUP", "cdata"),  # An array of `Member`.
        (3, "GROUP_TYPE", "uint16"),
        (4, "BLACKHOLE", "flag"),
        (5, "OIF", "uint32"),
        (6, "GATEWAY", "cdata"),
        (7, "ENCAP_TYPE", "uint16"),
        (8, "ENCAP", "Seg6", NLA_F_NESTED),
        (12, "RES_GROUP", "Resilient", NLA_F_NESTED),
    )

    class Member(nla):
        fields = (("id", "I"), ("weight_less_one", "B"), ("reserved", "3x"))

    class Seg6(nla):
        nla_map = ((1, "SRH", "cdata"),)  # An `Srh`, and then its segments.

    class Srh(nla):
        fields = (("mode", "i"), ("next", "x"), *((n, "B") for n in ("length", "type", "left", "last")), ("tag", "3x"))

    class Resilient(nla):
        nla_map = ((1, "BUCKETS", "uint16"), (2, "IDLE_TIMER", "uint32"))


class TunnelSourceMessage(genlmsg):
    """Of the generic family SEG6."""

    nla_map = ((1, "SOURCE", "cdata"),)


class FeaturesMessage(genlmsg):
    """Of the generic family ethtool. `ACTIVE` holds the name of each feature that is on."""

    Header, Bitset = ethtoolheader, ethtoolbitset
    nla_map = ((1, "HEADER", "Header"), (3, "WANTED", "Bitset"), (4, "ACTIVE", "cdata"))


class NftablesMessage(nlmsg):
    """A named counter. Tables, chains and rules have the same first attribute."""

    fields = (("family", "B"), ("version", "B"), ("resource", "H"))
    nla_map = ((1, "TABLE", "asciiz"), (2, "NAME", "asciiz"), (4, "DATA", "Counter"))

    class Counter(nla):
        nla_map = ((1, "BYTES", "be64"), (2, "PACKETS", "be64"))


class TcMessage(nlmsg):
    """A qdisc, a class or a filter, whose options are named after its kind. pyroute2's own knows no bpf filter."""

    fields = tcmsg.fields
    Stats, Htb, Pfifo, U32 = tcmsg.stats, sched_htb.options, sched_pfifo.options, cls_u32.options
    nla_map = (
        (1, "KIND", "asciiz"),
        *((2, kind.upper(), kind) for kind in ("Bpf", "Flower", "Htb", "Netem", "Pfifo", "U32")),
        (3, "STATS", "Stats"),
    )

    class Bpf(nla):
        Actions = common_act.tca_act_prio
        nla_map = (
            (1, "ACT", "Actions"),
            (4, "OPS_LEN", "uint16"),
            (5, "OPS", "cdata"),  # From `classic_bpf.assemble`.
            (6, "FD", "uint32"),
            (7, "NAME", "asciiz"),
            (8, "FLAGS", "uint32"),
            (11, "ID", "uint32"),
        )

    class Flower(nla):
        """With one action, which is skbedit."""

        nla_map = ((3, "ACT", "Actions"), (4, "ETH_DST", "cdata"), (5, "ETH_DST_MASK", "cdata"))

        class Actions(nla):
            nla_map = ((1, "FIRST", "Action"),)

            class Action(nla):
                nla_map = ((1, "KIND", "asciiz"), (2, "OPTIONS", "Skbedit", NLA_F_NESTED))

                class Skbedit(nla):
                    nla_map = ((2, "PARMS", "cdata"), (5, "MARK", "uint32"), (7, "PTYPE", "uint16"))

    class Netem(nla):
        fields, Rate = sched_netem.options.fields, sched_netem.options.netem_rate
        nla_map = ((6, "RATE", "Rate"), (8, "RATE64", "uint64"), (10, "DELAY_NS", "int64"), (11, "JITTER_NS", "int64"))

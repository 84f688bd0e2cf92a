/* What happens to a packet from a host: H.Encaps.Red (RFC 8986, section 5.2).
 *
 * Linux routes and filters it first, and sees to its hop limit, ICMP errors and fragments. The Ethernet address of the
 * route's next hop names the egress.
 */
#pragma once

#include "output.h"

#include <linux/errno.h>

#define AF_INET 2
#define AF_INET6 10
#define DONT_FRAGMENT bpf_htons(0x4000)
#define IS_FRAGMENT bpf_htons(0x3fff)

/* What tunnelling needs to know of either IP version. */
struct inner {
	__u64 hash;
	__u32 length;
	__u32 header_length;
	__be32 traffic_class;
	__u8 version;
	__u8 protocol; /* 0 for fragments, of which only the first has ports. */
	__u8 hop_limit;
	__u8 may_fragment;
	__u8 to_loopback; /* Such as BGP's keepalives, which are no demand. */
};

static __always_inline int has_ports(__u8 protocol)
{
	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP;
}

static __always_inline int read_ip6(struct __sk_buff *skb, struct inner *inner)
{
	struct ip6 *ip = network_header(skb, sizeof(*ip));

	if (!ip || (ip->flow & VERSION) != VERSION_6)
		return drop(DROP_MALFORMED);
	if (is_sid(&ip->destination) || ip->destination.block == bpf_htonl(ROUTER_BLOCK))
		return drop(DROP_CORE_ADDRESS);
	/* Link-local and multicast addresses, which all lie above fe00::, stay on their link. */
	if (bpf_ntohl(ip->destination.block) >= 0xfe000000 || bpf_ntohl(ip->source.block) >= 0xfe000000)
		return TC_ACT_OK;
	inner->version = 6;
	inner->to_loopback = ip->destination.block == bpf_htonl(LOOPBACK_BLOCK);
	inner->hash = mix_address(mix_address(ip->next_header, &ip->source), &ip->destination);
	/* TCP changes its label after a timeout, so the label counts only where there are no ports. */
	if (!has_ports(ip->next_header))
		inner->hash = mix(inner->hash, ip->flow & FLOW_LABEL);
	inner->length = sizeof(*ip) + bpf_ntohs(ip->payload_length);
	inner->header_length = sizeof(*ip);
	inner->traffic_class = ip->flow & TRAFFIC_CLASS;
	inner->protocol = ip->next_header;
	inner->hop_limit = ip->hop_limit;
	return GO_ON;
}

static __always_inline int read_ip4(struct __sk_buff *skb, struct inner *inner)
{
	struct ip4 *ip = network_header(skb, sizeof(*ip));

	if (!ip || ip->version_length < 0x45 || ip->version_length > 0x4f)
		return drop(DROP_MALFORMED);
	if (bpf_ntohl(ip->destination) >= 0xe0000000) /* Multicast and broadcast. */
		return TC_ACT_OK;
	inner->version = 4;
	inner->hash = mix(ip->protocol, (__u64)ip->source << 32 | ip->destination);
	inner->length = bpf_ntohs(ip->length);
	inner->header_length = (ip->version_length & 0xf) * 4;
	inner->protocol = ip->fragment & IS_FRAGMENT ? 0 : ip->protocol;
	inner->traffic_class = bpf_htonl((__u32)ip->tos << 20);
	inner->hop_limit = ip->ttl;
	inner->may_fragment = !(ip->fragment & DONT_FRAGMENT);
	return GO_ON;
}

/* The bytes that each segment of a merged packet repeats. */
static __always_inline __u32 repeated_bytes(struct __sk_buff *skb, const struct inner *inner)
{
	__u8 data_offset = 2 << 4; /* UDP's eight bytes, in TCP's terms. */

	if (inner->protocol == IPPROTO_TCP)
		bpf_skb_load_bytes(skb, ETH_HLEN + inner->header_length + 12, &data_offset, 1);
	return inner->header_length + (data_offset >> 4) * 4;
}

/* Read a packet that may be meant for a tunnel. A merged one's length is that of all of it. */
static __always_inline int read_inner(struct __sk_buff *skb, struct inner *inner)
{
	int verdict = TC_ACT_OK;

	if (skb->vlan_present)
		return verdict;
	if (skb->protocol == bpf_htons(ETH_P_IPV6))
		verdict = read_ip6(skb, inner);
	else if (skb->protocol == bpf_htons(ETH_P_IP))
		verdict = read_ip4(skb, inner);
	if (verdict != GO_ON)
		return verdict;
	if (skb->gso_size)
		inner->length = skb->len - ETH_HLEN;
	if (inner->length > skb->len - ETH_HLEN || inner->length < inner->header_length)
		return drop(DROP_MALFORMED);
	return GO_ON;
}

/* Make `length` bytes of room for an outer IPv6 header. */
static __always_inline long make_room(struct __sk_buff *skb, __u32 version, __u32 length)
{
	long error = bpf_skb_adjust_room(skb, length, BPF_ADJ_ROOM_MAC, KEEP_SEGMENTS | BPF_F_ADJ_ROOM_ENCAP_L3_IPV6);

	if (error != -EALREADY || skb->gso_size)
		return error;
	/* The host runs a tunnel of its own, and Linux remembers only one. A single packet can do without. */
	if (version == 4) {
		if (bpf_skb_change_proto(skb, bpf_htons(ETH_P_IPV6), 0))
			return -ENOMEM;
		length -= sizeof(struct ip6) - sizeof(struct ip4);
	}
	return bpf_skb_adjust_room(skb, length, BPF_ADJ_ROOM_MAC, KEEP_SEGMENTS);
}

/* Headers are made for IPv6 inside. */
static __always_inline long mark_as_ip4(struct __sk_buff *skb, const struct chunk *header)
{
	__u32 next_header_at = header->length > sizeof(struct ip6) ? sizeof(struct ip6) : offsetof(struct ip6, next_header);
	__be16 function = bpf_htons(DECAP_4);
	__u8 next_header = IPPROTO_IPIP;

	return bpf_skb_store_bytes(skb, ETH_HLEN + next_header_at, &next_header, sizeof(next_header), 0) ||
	       bpf_skb_store_bytes(skb, ETH_HLEN + header->function_at, &function, sizeof(function), 0);
}

/* The router that an Ethernet address names, or 0. */
static __always_inline __u32 egress_of(const __u8 *mac)
{
	const __be16 *halves = (const __be16 *)mac;

	if (halves[0] != bpf_htons(EGRESS_MAC_START >> 16) || halves[1] != bpf_htons(EGRESS_MAC_START & 0xffff))
		return 0;
	return bpf_ntohs(halves[2]);
}

/* Whether Linux would route a packet that has been read into a tunnel. */
static __always_inline int is_for_tunnel(struct __sk_buff *skb, __u32 version)
{
	/* With a length of its own, the lookup does not hold the packet's against the MTU. */
	struct bpf_fib_lookup route = { .family = version == 4 ? AF_INET : AF_INET6, .tot_len = 1, .ifindex = skb->ifindex };

	if (version == 4) {
		bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ip4, source), &route.ipv4_src, 4);
		bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ip4, destination), &route.ipv4_dst, 4);
	} else {
		bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ip6, source), route.ipv6_src, 16);
		bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ip6, destination), route.ipv6_dst, 16);
	}
	return bpf_fib_lookup(skb, &route, sizeof(route), 0) == BPF_FIB_LKUP_RET_SUCCESS && egress_of(route.dmac);
}

static __always_inline int enter_tunnel(struct __sk_buff *skb, const struct settings *own, struct inner *inner,
					__u32 egress)
{
	__u32 version = inner->version, segment_size = skb->gso_size, packets = 1, repeated = 0, both_ports = 0;
	struct chunk_key key = { .group = egress };
	struct chunk *header;
	struct count *count;
	__u64 hash;

	if (segment_size) {
		repeated = repeated_bytes(skb, inner);
		packets = (inner->length - repeated + segment_size - 1) / segment_size;
	}
	if (has_ports(inner->protocol))
		bpf_skb_load_bytes(skb, ETH_HLEN + inner->header_length, &both_ports, sizeof(both_ports));
	hash = mix(inner->hash, (__u64)own->csid << 32 | both_ports);
	header = choose(&key, hash);
	if (!header)
		return drop(DROP_NO_TUNNEL);
	/* A merged packet that cannot be taken whole crosses the veth pair, which cuts it up. */
	if (inner->length + header->length > 0xffff + sizeof(struct ip6) || make_room(skb, version, header->length))
		return segment_size ? TC_ACT_OK : drop(DROP_NO_ROOM);
	if (!write_header(skb, &key, header, inner->length, VERSION_6 | inner->traffic_class | (hash >> 32 & FLOW_LABEL)) ||
	    (version == 4 && mark_as_ip4(skb, header)))
		return drop(DROP_NO_ROOM);

	count = bpf_map_lookup_elem(&counts, &key.group);
	if (count && !inner->to_loopback) {
		count->packets += packets;
		count->bytes += inner->length + (packets - 1) * repeated;
	}
	return send_to(skb, header->first_hop, bpf_ktime_get_ns());
}

/* At the egress of the veth pair's near end, and at the ingress of its far end. */
SEC("classifier")
int from_stack(struct __sk_buff *skb)
{
	struct settings *own = own_settings();
	void *packet = in_place(skb, 0);
	__u32 egress = packet ? egress_of(packet - ETH_HLEN) : 0;
	struct inner inner = {};
	int verdict;

	if (!egress) /* The route may be an earlier release's, whose program comes next. */
		return TC_ACT_UNSPEC;
	verdict = read_inner(skb, &inner);
	if (verdict != GO_ON)
		return verdict;
	return own ? enter_tunnel(skb, own, &inner, egress) : TC_ACT_OK;
}

/* Keeps hosts from the router's own address in the core, and counts what Linux is about to refuse. */
SEC("classifier")
int from_access(struct __sk_buff *skb)
{
	struct settings *own = own_settings();
	struct inner inner = {};
	int verdict = read_inner(skb, &inner);
	__u32 size;

	if (verdict != GO_ON || !own)
		return verdict == TC_ACT_SHOT ? verdict : TC_ACT_UNSPEC;
	size = skb->gso_size ? repeated_bytes(skb, &inner) + skb->gso_size : inner.length;
	if ((inner.hop_limit <= 1 || (size > own->path_mtu && !inner.may_fragment)) && is_for_tunnel(skb, inner.version))
		count_drop(inner.hop_limit <= 1 ? DROP_HOP_LIMIT : DROP_TOO_BIG);
	return TC_ACT_UNSPEC;
}

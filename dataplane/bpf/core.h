/* What happens to a packet from a neighbour: End with NEXT-CSID (RFC 8986, RFC 9800), decapsulation, and echoes. */
#pragma once

#include "output.h"

/* Send a neighbour's echo back (RFC 9747). It tests this very circuit, so it never takes a detour. */
static __always_inline int loop_echo(struct __sk_buff *skb, struct ip6 *ip)
{
	__u32 sender = bpf_ntohs(ip->destination.csids[0]);
	struct bundle *bundle;
	struct port *port;
	__be16 udp_port;

	if (!is_self_addressed(ip) || ip->hop_limit != 255)
		return TC_ACT_OK;
	bundle = bundle_to(own_settings(), sender);
	port = bundle ? circuit(bundle, circuit_at(sender, skb->ifindex)) : bpf_map_lookup_elem(&ports, &sender);
	if (!port || port->ifindex != skb->ifindex ||
	    bpf_skb_load_bytes(skb, ETH_HLEN + sizeof(*ip) + 2, &udp_port, sizeof(udp_port)) ||
	    udp_port != bpf_htons(ECHO_PORT))
		return TC_ACT_OK;
	ip->hop_limit--;
	skb->priority = TC_PRIO_CONTROL;
	return transmit(ip, port);
}

/* Check the lengths of the outer header and its SRH. Without an SRH, `srh` gets the next header and no segments. */
static __always_inline int read_srh(struct __sk_buff *skb, const struct ip6 *ip, struct srh *srh)
{
	__u32 payload = skb->len - ETH_HLEN - sizeof(*ip);

	if ((ip->flow & VERSION) != VERSION_6)
		return drop(DROP_MALFORMED);
	if (!skb->gso_size) {
		if (bpf_ntohs(ip->payload_length) > payload)
			return drop(DROP_MALFORMED);
		payload = bpf_ntohs(ip->payload_length);
	}
	*srh = (struct srh){ .next_header = ip->next_header };
	if (ip->next_header != NEXT_ROUTING)
		return GO_ON;
	/* RFC 8754, section 4.3.1.1. A reduced SRH leaves out the first segment, so one more may be left than listed. */
	if (bpf_skb_load_bytes(skb, ETH_HLEN + sizeof(*ip), srh, sizeof(*srh)) || srh->type != SRH_TYPE ||
	    sizeof(*srh) + srh->length * 8 > payload || srh->last_entry >= srh->length / 2 ||
	    srh->segments_left > srh->last_entry + 1)
		return drop(DROP_BAD_SRH);
	return GO_ON;
}

#define ECT_1 1
#define ECT_0 2
#define CE 3

/* Give the packet that came out of a header the congestion mark that the header had (RFC 6040, section 4.2). */
__noinline int inherit_mark(struct __sk_buff *skb, __u32 outer, int is_ip4)
{
	__u32 shift = is_ip4 ? 0 : 4, inner;
	__be16 before, after;

	if (bpf_skb_load_bytes(skb, ETH_HLEN, &before, sizeof(before)))
		return drop(DROP_MALFORMED);
	inner = bpf_ntohs(before) >> shift & CE;
	if (outer == CE && !inner) /* Its sender understands only loss. */
		return drop(DROP_CONGESTION);
	if (outer != CE && inner != ECT_0)
		return GO_ON;
	after = bpf_htons((bpf_ntohs(before) & ~(CE << shift)) | outer << shift);
	/* In IPv4 the two changes cancel out in the sum that a network card may have taken. */
	if (is_ip4 && bpf_l3_csum_replace(skb, ETH_HLEN + offsetof(struct ip4, checksum), before, after, sizeof(after)))
		return drop(DROP_MALFORMED);
	bpf_skb_store_bytes(skb, ETH_HLEN, &after, sizeof(after), is_ip4 ? 0 : BPF_F_RECOMPUTE_CSUM);
	return GO_ON;
}

/* Remove the outer header. What was inside goes to Linux, unless it is a tunnel that a detour carried here. */
static __always_inline int decapsulate(struct __sk_buff *skb, const struct srh *srh, __u32 ecn, int is_ip4)
{
	int length = sizeof(struct ip6) + (srh->length ? sizeof(*srh) + srh->length * 8 : 0);
	struct ip6 *inner;

	if (srh->segments_left)
		return drop(DROP_BAD_SRH);
	if (srh->next_header != (is_ip4 ? IPPROTO_IPIP : IPPROTO_IPV6))
		return drop(DROP_MALFORMED);
	if (is_ip4) {
		__be16 type = bpf_htons(ETH_P_IP);

		/* Changing the protocol removes the last 20 bytes. BPF_F_ADJ_ROOM_DECAP_L3_IPV4 would need Linux 6.3. */
		length -= sizeof(struct ip6) - sizeof(struct ip4);
		if (bpf_skb_adjust_room(skb, -length, BPF_ADJ_ROOM_MAC, BPF_F_ADJ_ROOM_FIXED_GSO) ||
		    bpf_skb_change_proto(skb, type, 0) ||
		    bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &type, sizeof(type), 0))
			return drop(DROP_MALFORMED);
	} else if (bpf_skb_adjust_room(skb, -length, BPF_ADJ_ROOM_MAC, BPF_F_ADJ_ROOM_FIXED_GSO)) {
		return drop(DROP_MALFORMED);
	}
	if ((ecn == CE || ecn == ECT_1) && inherit_mark(skb, ecn, is_ip4) != GO_ON)
		return TC_ACT_SHOT;
	if (is_ip4)
		return TC_ACT_OK;
	inner = network_header(skb, sizeof(*inner));
	return inner && is_sid(&inner->destination) ? GO_ON : TC_ACT_OK;
}

/* Move on to the next CSID of the address or, when there is none, to the next segment (RFC 9800, section 4.1.1). */
static __always_inline int advance(struct __sk_buff *skb, struct ip6 *ip, const struct srh *srh)
{
	__u8 left = srh->segments_left - 1;
	union address next;
	struct srh *written;

	if (next_csid(&ip->destination))
		return GO_ON;
	if (!srh->segments_left)
		return drop(DROP_NO_SEGMENT_LEFT);
	if (bpf_skb_load_bytes(skb, ETH_HLEN + sizeof(*ip) + sizeof(*srh) + left * sizeof(next), &next, sizeof(next)))
		return drop(DROP_BAD_SRH);
	if (!is_sid(&next))
		return drop(DROP_UNKNOWN_SID);
	ip = network_header(skb, sizeof(*ip) + sizeof(*srh));
	if (!ip)
		return drop(DROP_BAD_SRH);
	written = (void *)(ip + 1);
	written->segments_left = left;
	ip->destination = next;
	return GO_ON;
}

/* Act on the packet's active SID. GO_ON means that a detour ended here, and the packet inside is next. */
__noinline int follow_sid(struct __sk_buff *skb, __s64 now)
{
	struct ip6 *ip = in_place(skb, sizeof(*ip));
	struct settings *own = own_settings();
	__u16 function;
	struct srh srh;
	int verdict, ours;

	if (!ip || !own)
		return drop(DROP_MALFORMED);
	verdict = read_srh(skb, ip, &srh);
	if (verdict != GO_ON)
		return verdict;
	ours = bpf_ntohs(ip->destination.csids[0]) == own->csid;
	function = bpf_ntohs(ip->destination.csids[1]);
	if (ours && (function == DECAP_6 || function == DECAP_4))
		return decapsulate(skb, &srh, bpf_ntohl(ip->flow) >> 20 & CE, function == DECAP_4);
	if (ip->hop_limit <= 1)
		return drop(DROP_HOP_LIMIT);
	ip->hop_limit--;
	if (ours) {
		verdict = advance(skb, ip, &srh);
		if (verdict != GO_ON)
			return verdict;
		ip = in_place(skb, sizeof(*ip));
		if (!ip)
			return drop(DROP_MALFORMED);
	}
	return send_to(skb, bpf_ntohs(ip->destination.csids[0]), now);
}

/* A neighbour's packet that is in no tunnel. */
static __always_inline int take_other(struct __sk_buff *skb, int is_ip6)
{
	struct ip6 *ip;

	if (heard(skb))
		return TC_ACT_STOLEN;
	if (!is_ip6)
		return TC_ACT_OK;
	ip = in_place(skb, sizeof(*ip));
	return ip ? loop_echo(skb, ip) : drop(DROP_MALFORMED);
}

SEC("classifier")
int from_core(struct __sk_buff *skb)
{
	int is_ip6 = skb->protocol == bpf_htons(ETH_P_IPV6) && skb->pkt_type == PACKET_HOST && !skb->vlan_present;
	struct ip6 *ip = is_ip6 ? network_header(skb, sizeof(*ip)) : NULL;
	__s64 now;

	if (!ip || !is_sid(&ip->destination))
		return take_other(skb, is_ip6);
	now = bpf_ktime_get_ns();
	heard_data(skb, now);
	for (int depth = 0; depth <= MAX_DETOURS; depth++) {
		int verdict = follow_sid(skb, now);

		if (verdict != GO_ON)
			return verdict;
	}
	return drop(DROP_TOO_MANY_DETOURS);
}

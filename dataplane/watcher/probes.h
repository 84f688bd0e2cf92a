/* From the clone of a packet to a probe.
 *
 * The clone cannot be cut down: bpf_skb_change_tail refuses a packet that was encapsulated on this machine or merged
 * by a network card. So it is rewritten as a ping to the router's loopback address, whose short length makes Linux
 * drop the rest. The reply is a fresh packet, and that becomes the probe.
 */
#pragma once

#include "counts.h"

#define NEXT_ICMP 58
#define LONGEST_HEADERS 6400 /* A tunnel and two detours of 127 segments each, around TCP. */
#define PING_REQUEST 128
#define PING_REPLY 129
#define PING_MAGIC bpf_htonl(0x52577072) /* "RWpr", as identifier and sequence number. */

struct ping {
	struct ip6 ip;
	__u8 type;
	__u8 code;
	__be16 checksum;
	__be32 magic;
	__be16 order; /* The low bits of the clone's mark. */
	__be16 complement; /* Of `order`, so that the checksum is always the same. */
};

/* Whether the sender left its checksum to a network card, as it does over veth. Only then is this change ignored. */
static __always_inline int checksum_is_pending(struct __sk_buff *skb)
{
	__u16 before = 0, after = 0;

	bpf_skb_load_bytes(skb, ETH_HLEN, &before, sizeof(before));
	bpf_l4_csum_replace(skb, ETH_HLEN, 0, 1, sizeof(before));
	bpf_skb_load_bytes(skb, ETH_HLEN, &after, sizeof(after));
	bpf_l4_csum_replace(skb, ETH_HLEN, 1, 0, sizeof(before));
	return before == after;
}

static __always_inline int ping_loopback(struct __sk_buff *skb)
{
	const __u32 length = sizeof(struct ping) - sizeof(struct ip6);
	const __u32 sum = 1 + 1 + length + NEXT_ICMP + (PING_REQUEST << 8) + 0x5257 + 0x7072;
	struct ping ping = {
		.ip = { .flow = bpf_htonl(6 << 28), .payload_length = bpf_htons(length), .next_header = NEXT_ICMP,
			.hop_limit = 1, .source.words[3] = bpf_htonl(1), .destination.words[3] = bpf_htonl(1) },
		.type = PING_REQUEST,
		.checksum = bpf_htons(0xffff - sum % 0xffff),
		.magic = PING_MAGIC,
		.order = skb->mark,
		.complement = ~skb->mark,
	};

	/* Linux does not trim such a packet short of its checksum, but then it does not check the ping's. */
	if (checksum_is_pending(skb)) {
		__u32 whole = skb->len - ETH_HLEN - sizeof(struct ip6);

		ping.ip.payload_length = bpf_htons(whole < LONGEST_HEADERS ? whole : LONGEST_HEADERS);
	}
	skb->mark = 0;
	if (bpf_skb_store_bytes(skb, ETH_HLEN, &ping, sizeof(ping), BPF_F_RECOMPUTE_CSUM) ||
	    bpf_skb_change_type(skb, PACKET_HOST))
		return TC_ACT_SHOT;
	return TC_ACT_UNSPEC;
}

static __always_inline int probe_from_reply(struct __sk_buff *skb)
{
	struct ping *ping;
	struct link *link;
	__u32 place;
	__u64 kind;

	if (skb->len < ETH_HLEN + sizeof(*ping))
		return TC_ACT_UNSPEC;
	ping = network_header(skb, sizeof(*ping));
	if (!ping || ping->ip.next_header != NEXT_ICMP || ping->type != PING_REPLY || ping->magic != PING_MAGIC)
		return TC_ACT_UNSPEC;
	place = ping->order % MAX_LINKS;
	kind = ping->order >> KIND_SHIFT;
	link = bpf_map_lookup_elem(&links, &place);
	asm volatile("" : "+r"(kind)); /* Or the bound becomes a test for equality, from which Linux 6.1 learns none. */
	if (!link || kind >= PROBE_KINDS || bpf_skb_change_tail(skb, PROBE_BYTES, 0) ||
	    bpf_skb_store_bytes(skb, 0, link->frames[kind], PROBE_BYTES, 0) || stamp_probe(skb, link))
		return TC_ACT_SHOT;
	__sync_fetch_and_add(&link->probes, 1);
	skb->priority = TC_PRIO_CONTROL;
	return bpf_redirect(link->ifindex, 0);
}

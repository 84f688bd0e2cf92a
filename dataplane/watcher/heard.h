/* What the watcher makes of a packet that arrives on a port. */
#pragma once

#include "beats.h"

#define BFD_POLL 0x20
#define BFD_FINAL 0x10
#define BFD_DIAGNOSTIC 0x1f

enum packet {
	OTHER,
	DATA, /* Addressed to a SID. */
	ECHO, /* On its way out. Like a question, it is sent blind, and so says nothing of the opposite direction. */
	ECHO_REPLY,
	ANSWER_PROBE,
	QUESTION_PROBE,
	COMPLAINT_PROBE,
	SHORTFALL_PROBE,
	TEST, /* Sent blind, only to be counted. */
	NOTICE, /* Sent blind too. An acknowledgement is shorter, and counts as any other packet. */
};

/* RFC 5880, section 4.1, in UDP. */
struct bfd {
	__be16 source_port;
	__be16 port;
	__be32 length_and_checksum;
	__u8 version_and_diagnostic;
	__u8 flags;
	__be16 multiplier_and_length;
	__be32 discriminators[2];
	__be32 intervals[2];
	__be32 echo_interval_us;
};

static __always_inline enum packet classify(struct __sk_buff *skb, struct bfd *bfd)
{
	struct ip6 *ip = skb->protocol == bpf_htons(ETH_P_IPV6) ? network_header(skb, sizeof(*ip)) : NULL;
	int echo, local, first_hop;

	if (!ip)
		return OTHER;
	if (is_sid(&ip->destination))
		return DATA;
	echo = is_self_addressed(ip);
	first_hop = ip->hop_limit == 255;
	local = first_hop && ip->destination.block == bpf_htonl(0xfe800000) && ip->next_header == IPPROTO_UDP;
	if (!(echo || local) || bpf_skb_load_bytes(skb, ETH_HLEN + sizeof(*ip), bfd, sizeof(*bfd)))
		return OTHER;
	if (bfd->port != bpf_htons(ECHO_PORT))
		return bfd->port == bpf_htons(NOTICE_PORT) ? NOTICE : OTHER;
	if (echo)
		return first_hop ? ECHO : ECHO_REPLY;
	if (bfd->flags & BFD_FINAL)
		return bfd->version_and_diagnostic & BFD_DIAGNOSTIC ? SHORTFALL_PROBE : ANSWER_PROBE;
	if (!(bfd->flags & BFD_POLL))
		return TEST;
	return bfd->version_and_diagnostic & BFD_DIAGNOSTIC ? COMPLAINT_PROBE : QUESTION_PROBE;
}

static __always_inline void answer(struct __sk_buff *skb, struct link *link, __s64 now)
{
	if (link->their_beat_ns) {
		link->next_answer_ns = now + nearly(link->their_beat_ns);
		send_probe(skb, link, ANSWER);
	}
}

/* Note a packet that is addressed to a SID. */
__noinline int heard_data(struct __sk_buff *skb, __s64 now)
{
	struct link *link = link_at(skb->ifindex);

	if (link) {
		__sync_fetch_and_add(&link->received, skb->gso_size ? segments(skb) : 1);
		hear(link, now);
		if (now >= link->next_answer_ns)
			answer(skb, link, now);
	}
	return 0;
}

/* Note any packet, and say whether it was a probe or a test, which goes no further. */
__noinline int heard(struct __sk_buff *skb)
{
	struct link *link = link_at(skb->ifindex);
	__s64 now = bpf_ktime_get_ns();
	struct bfd bfd = {};
	enum packet packet;

	if (!link || skb->pkt_type == PACKET_OTHERHOST) /* Sent to an address that the port no longer has. */
		return 0;
	packet = classify(skb, &bfd);
	if (packet == DATA)
		return heard_data(skb, now);
	if (packet == TEST) {
		__sync_fetch_and_add(skb->len > PROBE_BYTES ? &link->long_received : &link->received, 1);
		return 1;
	}
	if (packet == ECHO) { /* It says whether the neighbour has a watcher, and the answer says that we have. */
		link->their_beat_ns = 1000LL * bpf_ntohl(bfd.echo_interval_us);
		stamp_echo(skb, link);
		answer(skb, link, now);
		return 0;
	}
	if (packet == NOTICE)
		return 0;
	if (packet == OTHER || packet == ECHO_REPLY) {
		hear(link, now);
		return 0;
	}
	compare_count(skb, link, now);
	if (packet == COMPLAINT_PROBE)
		heed_complaint(link, now);
	if (packet == COMPLAINT_PROBE || packet == QUESTION_PROBE) {
		answer(skb, link, now);
		return 1;
	}
	hear(link, now);
	link->answers++;
	if (packet == SHORTFALL_PROBE) {
		link->missed_ns = now;
		wake_agent();
	}
	return 1;
}

/* Counting what crosses a link, in both directions (direct loss measurement, as in RFC 6374).
 *
 * The verdict is the sender's agent's, from the counts that its echoes bring back. But it sleeps while nothing is
 * missing: each probe carries its sender's count, and a router that has received fewer tells it so.
 *
 * A count is written with its complement, in room that held zeros. That leaves the UDP checksum as it was.
 */
#pragma once

#include "link.h"

#define COUNT_BEATS 50
#define COUNT_PACKETS 16
#define BFD_END (ETH_HLEN + sizeof(struct ip6) + 8 + 24)
#define MOST_HEADERS 8 /* Two detours and a tunnel, each with an SRH, around IP and TCP. */

/* The bytes of headers that each segment of a merged packet repeats, from the outermost IPv6 header on. */
__noinline __u32 header_bytes(struct __sk_buff *skb)
{
	__u32 at = ETH_HLEN;
	__u8 kind = IPPROTO_IPV6, start[16];

	for (int depth = 0; depth < MOST_HEADERS && !bpf_skb_load_bytes(skb, at, start, sizeof(start)); depth++) {
		if (kind == IPPROTO_IPV6) {
			kind = start[6];
			at += sizeof(struct ip6);
		} else if (kind == IPPROTO_IPIP) {
			kind = start[9];
			at += (start[0] & 0xf) * 4;
		} else if (kind == 43 || kind == 60) { /* A routing header, or destination options. */
			kind = start[0];
			at += 8 + start[1] * 8;
		} else {
			return at + (kind == IPPROTO_TCP ? (start[12] >> 4) * 4 : 8) - ETH_HLEN;
		}
	}
	return at - ETH_HLEN;
}

/* The packets that a merged one is on a wire. Linux forgets their number when a header is pushed or popped. */
static __always_inline __u32 segments_after(struct __sk_buff *skb, __u32 headers)
{
	__u32 size = skb->gso_size, payload = skb->len - ETH_HLEN - headers;

	return size && payload < skb->len ? (payload + size - 1) / size : 1;
}

static __always_inline __u32 segments(struct __sk_buff *skb)
{
	return segments_after(skb, header_bytes(skb));
}

static __always_inline void count_sent(struct __sk_buff *skb, struct link *link, __s64 now)
{
	__u32 packets = 1, size = skb->len - ETH_HLEN;

	if (skb->gso_size) {
		__u32 headers = header_bytes(skb);

		packets = segments_after(skb, headers);
		if (packets > 1)
			size = headers + skb->gso_size;
		if (packets > link->most_segments)
			link->most_segments = packets;
		link->merged_ns = now;
	}
	__sync_fetch_and_add(&link->sent, packets);
	if (size > link->longest)
		link->longest = size;
}

/* On a link that is busy both ways no probe is due, so one is sent for the sake of its count. */
static __always_inline void tell_count(struct __sk_buff *skb, struct link *link, __s64 now)
{
	if (now >= link->next_count_ns && link->sent - link->told >= COUNT_PACKETS) {
		link->next_count_ns = now + COUNT_BEATS * link->beat_ns;
		send_probe(skb, link, ANSWER);
	}
}

/* Count a probe that is about to leave, and write the count into it. */
static __always_inline long stamp_probe(struct __sk_buff *skb, struct link *link)
{
	__be32 words[2];

	__sync_fetch_and_add(&link->sent, 1);
	link->told = link->sent;
	words[0] = bpf_htonl(link->told + link->own_sent);
	words[1] = ~words[0];
	return bpf_skb_store_bytes(skb, BFD_END, words, sizeof(words), 0);
}

/* Count a probe that has come, and tell the neighbour if more packets are missing than were before. */
static __always_inline void compare_count(struct __sk_buff *skb, struct link *link, __s64 now)
{
	__be32 count;

	__sync_fetch_and_add(&link->received, 1);
	if (bpf_skb_load_bytes(skb, BFD_END, &count, sizeof(count))) /* An earlier release sends none. */
		return;
	link->missing = bpf_ntohl(count) - link->received;
	if ((__s32)(link->missing - link->most_missing) > 0 && now - link->short_ns > COUNT_BEATS * link->their_beat_ns) {
		link->most_missing = link->missing;
		link->short_ns = now;
		send_probe(skb, link, SHORTFALL);
		wake_agent(); /* It may be this router that had no room for them. */
	}
}

/* Count a neighbour's echo, and write the counts into it if it has room for them after its number. */
static __always_inline void stamp_echo(struct __sk_buff *skb, struct link *link)
{
	__be32 words[6];

	__sync_fetch_and_add(&link->received, 1);
	if (skb->len != BFD_END + 4 + sizeof(words))
		return;
	link->most_missing = link->missing; /* Those that were only late must not hide the next loss. */
	words[0] = bpf_htonl(link->received);
	words[1] = bpf_htonl(link->long_received);
	words[2] = bpf_htonl(link->overflows);
	for (int at = 0; at < 3; at++)
		words[at + 3] = ~words[at];
	bpf_skb_store_bytes(skb, BFD_END + 4, words, sizeof(words), 0);
}

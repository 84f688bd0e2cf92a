/* Reading packets, hashing flows and counting drops. */
#pragma once

#include "maps.h"

#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/in.h>
#include <linux/pkt_cls.h>
#include <bpf/bpf_endian.h>

#define NEXT_ROUTING 43
#define SRH_TYPE 4
#define GO_ON (-2) /* Returned in place of a verdict. */
#define FLOW_LABEL bpf_htonl(0x000fffff)
#define TRAFFIC_CLASS bpf_htonl(0x0ff00000)
#define VERSION bpf_htonl(0xf0000000)
#define VERSION_6 bpf_htonl(0x60000000)

union address {
	__be32 words[4];
	struct {
		__be32 block;
		__be16 csids[6];
	};
};

struct ip6 {
	__be32 flow; /* Version, traffic class and flow label. */
	__be16 payload_length;
	__u8 next_header;
	__u8 hop_limit;
	union address source;
	union address destination;
};

struct ip4 {
	__u8 version_length;
	__u8 tos;
	__be16 length;
	__be16 id;
	__be16 fragment;
	__u8 ttl;
	__u8 protocol;
	__u16 checksum;
	__be32 source;
	__be32 destination;
};

/* RFC 8754, section 2. The segments follow. */
struct srh {
	__u8 next_header;
	__u8 length; /* In units of 8 bytes, less the first. */
	__u8 type;
	__u8 segments_left;
	__u8 last_entry;
	__u8 flags;
	__be16 tag;
};

/* What lies `offset` bytes after the Ethernet header, if `size` bytes of it can be read in place. */
static __always_inline void *in_place_at(struct __sk_buff *skb, __u64 offset, __u32 size)
{
	void *start, *end;

	/* Plain loads would let the compiler keep a pointer into the context, which the verifier refuses. */
	asm volatile("%0 = *(u32 *)(%2 + %3); %1 = *(u32 *)(%2 + %4)"
		     : "=&r"(start), "=r"(end)
		     : "r"(skb), "i"(__builtin_offsetof(struct __sk_buff, data)),
		       "i"(__builtin_offsetof(struct __sk_buff, data_end))
		     : "memory");
	start += ETH_HLEN + offset;
	return start + size <= end ? start : NULL;
}

static __always_inline void *in_place(struct __sk_buff *skb, __u32 size)
{
	return in_place_at(skb, 0, size);
}

/* The same, fetching the bytes if a driver left them in pages. NULL if the packet is shorter. */
static __always_inline void *network_header(struct __sk_buff *skb, __u32 size)
{
	void *header = in_place(skb, size);

	if (header)
		return header;
	bpf_skb_pull_data(skb, ETH_HLEN + size);
	return in_place(skb, size);
}

static __always_inline int is_sid(const union address *address)
{
	return address->block == bpf_htonl(SID_BLOCK);
}

static __always_inline __u64 mix(__u64 hash, __u64 value)
{
	hash = (hash ^ value) * 0x9e3779b97f4a7c15ULL;
	hash = (hash ^ hash >> 32) * 0xd6e8feb86659fd93ULL;
	return hash ^ hash >> 32;
}

static __always_inline __u64 mix_address(__u64 hash, const union address *address)
{
	hash = mix(hash, (__u64)address->words[0] << 32 | address->words[1]);
	return mix(hash, (__u64)address->words[2] << 32 | address->words[3]);
}

static __always_inline void count_drop(__u32 cause)
{
	__u64 *count = bpf_map_lookup_elem(&drops, &cause);

	if (count)
		++*count;
}

static __always_inline int drop(__u32 cause)
{
	count_drop(cause);
	return TC_ACT_SHOT;
}

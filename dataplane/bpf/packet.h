/* The headers that only the forwarder reads, hashing flows and counting drops. */
#pragma once

#include "maps.h"

#define NEXT_ROUTING 43
#define SRH_TYPE 4
#define GO_ON (-2) /* Returned in place of a verdict. */
#define FLOW_LABEL bpf_htonl(0x000fffff)
#define TRAFFIC_CLASS bpf_htonl(0x0ff00000)
#define VERSION bpf_htonl(0xf0000000)
#define VERSION_6 bpf_htonl(0x60000000)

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

/* Shift the active CSID out of an address, unless it is the last there (RFC 9800, section 4.1.1). */
static __always_inline int next_csid(union address *sid)
{
	if (!sid->csids[1] && !sid->words[2] && !sid->words[3])
		return 0;
	for (int place = 0; place < 5; place++)
		sid->csids[place] = sid->csids[place + 1];
	sid->csids[5] = 0;
	return 1;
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

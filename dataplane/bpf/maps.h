/* The forwarding state. structs.py packs the same structures, and supplies the constants that are not defined here.
 * A new forwarder adopts maps by name and size: rename a map whose meaning changes.
 *
 * A router is known by its CSID, which is its number plus one.
 */
#pragma once

#include "../ebpf/headers.h"

struct settings {
	__u32 csid;
	__u32 path_mtu;
	__u32 any_down; /* Whether `down` is worth a look. */
	__u32 any_bundle; /* Likewise `bundles`. */
};

struct port {
	__u32 ifindex;
	__u8 macs[12]; /* As in a frame that leaves: the neighbour's, then ours. */
};

/* A link of several circuits. `ports` has the first of them too. */
struct bundle {
	__u32 count;
	__u32 in_use; /* A bit for each circuit that has buckets. */
	struct port circuits[MAX_CIRCUITS];
	__u8 buckets[MAX_BUCKETS]; /* The place of a circuit, or WOVEN. */
};

#define BYPASS_GROUP(neighbour, after) (DETOUR_GROUP * ((neighbour) + 1) | (after))

/* By its key: the tunnels to one destination, the detours of one link (DETOUR_GROUP | neighbour), or the bypasses from
 * here to one router after a neighbour.
 */
struct group {
	__u16 buckets;
	__u16 slots[MAX_BUCKETS];
};

struct chunk_key {
	__u32 group;
	__u16 slot;
	__u16 place;
};

/* A piece of a ready-made header. Most headers need one; a map of the longest would waste 4 KB on each. */
struct chunk {
	__u16 length; /* Of the whole header. */
	__u16 first_hop;
	__u16 function_at; /* Where the header names its decapsulating function. */
	__u8 bytes[CHUNK_BYTES];
};

struct count {
	__u64 packets;
	__u64 bytes;
};

MAP(router, ARRAY, __u32, struct settings, 1, 0);
MAP(ports, HASH, __u32, struct port, 1024, BPF_F_NO_PREALLOC);
MAP(bundles, HASH, __u32, struct bundle, 1024, BPF_F_NO_PREALLOC);
MAP(down, HASH, __u32, __u8, 1024, BPF_F_NO_PREALLOC);
MAP(groups, HASH, __u32, struct group, 8192, BPF_F_NO_PREALLOC);
MAP(chunks, HASH, struct chunk_key, struct chunk, 65536, BPF_F_NO_PREALLOC);
MAP(counts, PERCPU_HASH, __u32, struct count, 8192, BPF_F_NO_PREALLOC);
MAP(drops, PERCPU_ARRAY, __u32, __u64, DROP_CAUSES, 0);

static __always_inline struct settings *own_settings(void)
{
	__u32 only = 0;

	return bpf_map_lookup_elem(&router, &only);
}

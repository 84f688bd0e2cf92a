/* Which of a link's circuits a packet takes. */
#pragma once

#include "../watcher/heard.h"
#include "packet.h"

#define CIRCUIT_SALT 0x100000000ULL /* Keeps this choice apart from that of a detour. */

static __always_inline struct bundle *bundle_to(const struct settings *own, __u32 neighbour)
{
	return own && own->any_bundle ? bpf_map_lookup_elem(&bundles, &neighbour) : NULL;
}

/* A bit for each circuit to `neighbour` that has buckets and is not suspect. */
__noinline __u64 sound_circuits(__u32 neighbour)
{
	struct bundle *bundle = bpf_map_lookup_elem(&bundles, &neighbour);
	__u64 sound = 0;

	for (__u32 place = 0; bundle && place < MAX_CIRCUITS && place < bundle->count; place++) {
		struct link *link = link_at(bundle->circuits[place].ifindex);

		sound |= (__u64)!(link && is_suspect(link)) << place;
	}
	return bundle ? sound & bundle->in_use : 0;
}

/* The place of one of the `wanted` circuits, each as likely as its buckets make it, or WOVEN if they have none.
 * After a few draws, a walk through all buckets makes sure.
 */
__noinline __u32 circuit_among(__u32 neighbour, __u64 wanted, __u64 hash)
{
	struct bundle *bundle = bpf_map_lookup_elem(&bundles, &neighbour);

	for (__u32 step = 0; bundle && wanted && step < 8 + MAX_BUCKETS; step++) {
		__u32 place;

		hash = step < 8 ? mix(hash, step) : hash + 1;
		place = bundle->buckets[hash % MAX_BUCKETS];
		if (wanted >> (place & 63) & 1) /* WOVEN is never wanted. */
			return place;
	}
	return WOVEN;
}

/* The place of the circuit to `neighbour` that is this interface, or WOVEN. */
__noinline __u32 circuit_at(__u32 neighbour, __u32 ifindex)
{
	struct bundle *bundle = bpf_map_lookup_elem(&bundles, &neighbour);

	for (__u32 place = 0; bundle && place < MAX_CIRCUITS && place < bundle->count; place++)
		if (bundle->circuits[place].ifindex == ifindex)
			return place;
	return WOVEN;
}

static __always_inline struct port *circuit(struct bundle *bundle, __u64 place)
{
	if (place >= MAX_CIRCUITS)
		return NULL;
	asm volatile("" : "+r"(place)); /* The verifier may have seen that test on a copy. */
	return &bundle->circuits[place % MAX_CIRCUITS];
}

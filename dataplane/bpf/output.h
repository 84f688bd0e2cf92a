/* Pushing headers, and sending to a neighbour over its link, or around the link or the neighbour.
 *
 * Functions that are not static are verified once, not at each call, which keeps loading quick.
 */
#pragma once

#include "circuits.h"

#define MAX_DETOURS 2
#define MAX_CHUNKS ((MAX_HEADER_BYTES + CHUNK_BYTES - 1) / CHUNK_BYTES)
/* A merged TCP packet keeps its segment size, since core links have room for the headers. */
#define KEEP_SEGMENTS (BPF_F_ADJ_ROOM_FIXED_GSO | BPF_F_ADJ_ROOM_NO_CSUM_RESET)

/* The header of the bucket that `hash` falls in. Fills in the slot of `key`. */
static __always_inline struct chunk *choose(struct chunk_key *key, __u32 hash)
{
	/* The kernel may recycle a replaced group while we read it. The slot then misses, and the new group is there. */
	for (int attempt = 0; attempt < 2; attempt++) {
		struct group *group = bpf_map_lookup_elem(&groups, &key->group);
		struct chunk *header;

		if (!group)
			break;
		key->slot = group->slots[((__u64)hash * group->buckets >> 32) % MAX_BUCKETS];
		header = bpf_map_lookup_elem(&chunks, key);
		if (header)
			return header;
	}
	return NULL;
}

/* How much of `wanted` bytes, which is not 0, one chunk holds. Linux before 6.8 learns no bound from a test for equality,
 * which is what the compiler makes of "at least 1". So the size is counted from 0, behind barriers.
 */
static __always_inline __u64 chunk_size(__u64 wanted)
{
	__u64 last = wanted - 1;

	asm volatile("" : "+r"(last));
	if (last > CHUNK_BYTES - 1)
		last = CHUNK_BYTES - 1;
	asm volatile("" : "+r"(last));
	return last + 1;
}

/* Copy what follows the first chunk of a header. */
__noinline int write_later_chunks(struct __sk_buff *skb, __u32 group, __u32 slot, __u32 length)
{
	struct chunk_key key = { .group = group, .slot = slot };

	for (__u32 place = 1; place < MAX_CHUNKS && place * CHUNK_BYTES < length; place++) {
		__u32 done = place * CHUNK_BYTES;
		struct chunk *chunk;

		key.place = place;
		chunk = bpf_map_lookup_elem(&chunks, &key);
		if (!chunk || bpf_skb_store_bytes(skb, ETH_HLEN + done, chunk->bytes, chunk_size(length - done), 0))
			return -1;
	}
	return 0;
}

/* Fill the room made in front of a packet of `inner_length` bytes. */
static __always_inline struct ip6 *write_header(struct __sk_buff *skb, const struct chunk_key *key,
						const struct chunk *header, __u32 inner_length, __be32 flow)
{
	__u32 length = header->length, payload = length - sizeof(struct ip6) + inner_length;
	struct ip6 *outer;

	if (length < sizeof(*outer) || bpf_skb_store_bytes(skb, ETH_HLEN, header->bytes, chunk_size(length), 0))
		return NULL;
	if (length > CHUNK_BYTES && write_later_chunks(skb, key->group, key->slot, length))
		return NULL;
	outer = in_place(skb, sizeof(*outer));
	if (!outer)
		return NULL;
	outer->flow = flow;
	/* Only a merged packet can be too long to say so, and cutting it up writes every length anew. */
	outer->payload_length = payload > 0xffff ? 0 : bpf_htons(payload);
	return outer;
}

/* Whether the packet is already inside so many detours. No host's packet goes to a SID, so each inner one that does
 * is a tunnel or a detour, wrapped in a detour. A bypass counts as a detour.
 */
static __always_inline int inside_detours(struct __sk_buff *skb, const struct ip6 *outer, int detours)
{
	__u32 offset = ETH_HLEN;
	__u8 next_header = outer->next_header;

	for (int depth = 0; depth < MAX_DETOURS && depth < detours; depth++) {
		struct ip6 inner;
		struct srh srh;

		offset += sizeof(inner);
		if (next_header == NEXT_ROUTING && !bpf_skb_load_bytes(skb, offset, &srh, sizeof(srh))) {
			next_header = srh.next_header;
			offset += sizeof(srh) + srh.length * 8;
		}
		if (next_header != IPPROTO_IPV6 || bpf_skb_load_bytes(skb, offset, &inner, sizeof(inner)) ||
		    !is_sid(&inner.destination))
			return 0;
		next_header = inner.next_header;
	}
	return 1;
}

/* What End at the next router would change in a packet. */
struct next_segment {
	union address sid;
	__u8 segments_left;
	__u8 from_srh;
};

/* Work that out, and say whether another SID follows. The SRH is our own, or has been checked. */
static __always_inline int look_ahead(struct __sk_buff *skb, const struct ip6 *ip, struct next_segment *next)
{
	const __u32 srh_at = ETH_HLEN + sizeof(*ip);
	struct srh srh;

	next->sid = ip->destination;
	if (next_csid(&next->sid))
		return 1;
	if (ip->next_header != NEXT_ROUTING || bpf_skb_load_bytes(skb, srh_at, &srh, sizeof(srh)) || !srh.segments_left)
		return 0;
	next->from_srh = 1;
	next->segments_left = srh.segments_left - 1;
	return !bpf_skb_load_bytes(skb, srh_at + sizeof(srh) + next->segments_left * sizeof(next->sid), &next->sid,
				   sizeof(next->sid)) &&
	       is_sid(&next->sid);
}

/* Make those changes in the header at `offset`. */
static __always_inline long skip_router(struct __sk_buff *skb, __u32 offset, const struct next_segment *next)
{
	if (next->from_srh && bpf_skb_store_bytes(skb, offset + sizeof(struct ip6) + offsetof(struct srh, segments_left),
						  &next->segments_left, sizeof(next->segments_left), 0))
		return -1;
	return bpf_skb_store_bytes(skb, offset + offsetof(struct ip6, destination), &next->sid, sizeof(next->sid), 0);
}

static __always_inline int is_down(const struct settings *own, __u32 neighbour)
{
	return own && own->any_down && bpf_map_lookup_elem(&down, &neighbour);
}

/* Whether the link to a neighbour is neither down nor suspect. */
__noinline int is_sound(__u32 neighbour)
{
	struct port *port = bpf_map_lookup_elem(&ports, &neighbour);
	struct link *link = port ? link_at(port->ifindex) : NULL;
	struct settings *own = own_settings();

	if (!port || is_down(own, neighbour))
		return 0;
	return bundle_to(own, neighbour) ? sound_circuits(neighbour) != 0 : !(link && is_suspect(link));
}

/* A packet that was not woven is as it was. This holds the cause, for a caller that must drop it. */
#define UNWOVEN(cause) (~(cause))

/* Wrap the packet in a bypass of `neighbour`, whose End is performed here, or else in a detour of the link to it.
 * Returns the new first hop, or UNWOVEN, or 0 after a drop. A packet inside `deepest` detours is not woven.
 */
__noinline int weave(struct __sk_buff *skb, __u32 neighbour, int deepest)
{
	struct ip6 *ip = in_place(skb, sizeof(*ip));
	struct settings *own = own_settings();
	struct next_segment next = {};
	struct chunk *header = NULL;
	struct chunk_key key = {};
	__u32 length, hash;
	__u8 hop_limit;
	__be32 flow;
	int skips;

	if (!ip || !own)
		return UNWOVEN(DROP_MALFORMED);
	flow = ip->flow;
	hop_limit = ip->hop_limit;
	length = skb->gso_size ? skb->len - ETH_HLEN : sizeof(*ip) + bpf_ntohs(ip->payload_length);
	/* The label stands for the flow (RFC 6438). The link salts it, so that no two choices go together. */
	hash = mix(mix_address(own->csid << 16 | neighbour, &ip->source), flow & FLOW_LABEL);
	if (look_ahead(skb, ip, &next)) { /* If a function follows in place of a router, there is no such group. */
		key.group = BYPASS_GROUP(neighbour, bpf_ntohs(next.sid.csids[0]));
		header = choose(&key, hash);
	}
	skips = header != NULL;
	/* If the bypass's first link has failed too, a cut duct is likelier than a dead router, and detours avoid ducts. */
	if (!header || !is_sound(header->first_hop)) {
		struct chunk_key detour_key = { .group = DETOUR_GROUP | neighbour };
		struct chunk *detour = choose(&detour_key, hash);

		if (detour && (!header || is_sound(detour->first_hop))) {
			header = detour;
			key = detour_key;
			skips = 0;
		}
	}
	if (!header)
		return UNWOVEN(DROP_NO_DETOUR);
	if (inside_detours(skb, ip, deepest))
		return UNWOVEN(DROP_TOO_MANY_DETOURS);
	/* No ENCAP flag: Linux takes one per packet, and its segmentation walks through the rest. */
	if (bpf_skb_adjust_room(skb, header->length, BPF_ADJ_ROOM_MAC, KEEP_SEGMENTS))
		return UNWOVEN(DROP_NO_ROOM);
	if ((skips && skip_router(skb, ETH_HLEN + header->length, &next)) ||
	    !(ip = write_header(skb, &key, header, length, flow))) {
		count_drop(DROP_NO_ROOM);
		return 0;
	}
	ip->hop_limit = hop_limit;
	return header->first_hop;
}

static __always_inline int transmit(void *ip, const struct port *port)
{
	struct ethhdr *frame = ip - ETH_HLEN;

	for (int word = 0; word < 3; word++)
		((__u32 *)frame)[word] = ((__u32 *)port->macs)[word];
	frame->h_proto = bpf_htons(ETH_P_IPV6);
	return bpf_redirect(port->ifindex, 0);
}

#define LASTING_BEATS 5

/* Go round a link that the watcher suspects, with the results of `weave`. The link may well be sound, so a packet that
 * cannot be woven takes its chance on it. So, at first, does one that is on a detour already: a second might lead it
 * back to the link that it came round.
 */
static __always_inline int avoid(struct __sk_buff *skb, __u32 neighbour, struct link *link, __s64 now)
{
	int lasting = now - link->suspected_ns > LASTING_BEATS * link->beat_ns;
	int first_hop = weave(skb, neighbour, lasting ? MAX_DETOURS : 1);

	if (first_hop > 0) {
		__sync_fetch_and_add(&link->detoured, 1);
		ask_each_beat(skb, link, COMPLAINT);
	} else if (first_hop < 0) {
		ask_each_beat(skb, link, QUESTION);
	}
	return first_hop;
}

/* Where a packet goes on a link of several circuits: on the circuit at this place, or with WOVEN + 1 + the result of
 * `weave` round the link. A suspect circuit is taken only if all are. A packet on a detour is no part of the woven share.
 */
__noinline int spread(struct __sk_buff *skb, __u32 neighbour)
{
	struct bundle *bundle = bpf_map_lookup_elem(&bundles, &neighbour);
	struct ip6 *ip = in_place(skb, sizeof(*ip));
	struct settings *own = own_settings();
	struct link *link = NULL;
	struct port *port;
	__u32 place, other;
	__u64 hash;

	if (!bundle || !ip || !own)
		return 0;
	hash = mix(mix_address(CIRCUIT_SALT | own->csid << 16 | neighbour, &ip->source), ip->flow & FLOW_LABEL);
	place = bundle->buckets[hash % MAX_BUCKETS];
	port = circuit(bundle, place);
	if (port) {
		link = link_at(port->ifindex);
		if (!link || !is_suspect(link))
			return place;
	} else {
		int first_hop = weave(skb, neighbour, 1);

		if (first_hop >= 0)
			return WOVEN + 1 + first_hop;
	}
	other = circuit_among(neighbour, sound_circuits(neighbour), hash);
	if (other == WOVEN)
		return link ? place : circuit_among(neighbour, bundle->in_use, hash) & WOVEN;
	if (link) {
		__sync_fetch_and_add(&link->detoured, 1);
		ask_each_beat(skb, link, COMPLAINT);
	}
	return other & WOVEN;
}

/* Send an IPv6 packet whose next SID is one of `neighbour`. One that takes a link is noted for the watcher. */
__noinline int send_to(struct __sk_buff *skb, __u32 neighbour, __s64 now)
{
	struct settings *own = own_settings();

	for (int pushed = 0; pushed <= MAX_DETOURS; pushed++) {
		struct port *port = bpf_map_lookup_elem(&ports, &neighbour);
		int first_hop = -1;

		if (!port)
			return drop(DROP_UNKNOWN_SID);
		if (is_down(own, neighbour)) {
			first_hop = weave(skb, neighbour, MAX_DETOURS);
			if (first_hop < 0)
				return drop(UNWOVEN(first_hop));
		} else {
			struct bundle *bundle = bundle_to(own, neighbour);
			struct link *link = NULL;

			if (bundle) {
				int way = spread(skb, neighbour);

				first_hop = way - WOVEN - 1;
				port = circuit(bundle, way) ?: port;
			}
			if (first_hop < 0)
				link = link_at(port->ifindex);
			if (link && is_suspect(link))
				first_hop = avoid(skb, neighbour, link, now);
			if (first_hop < 0) {
				void *ip;

				if (link)
					note_sent(skb, link->place, now);
				ip = in_place(skb, sizeof(struct ip6));
				return ip ? transmit(ip, port) : drop(DROP_MALFORMED);
			}
		}
		if (!first_hop)
			return TC_ACT_SHOT;
		neighbour = first_hop;
	}
	return drop(DROP_TOO_MANY_DETOURS);
}

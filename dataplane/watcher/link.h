/* What the watcher knows of a link. The bpf forwarder reads it too, and the agent has it in its own memory.
 * A new watcher adopts maps by name and size: rename a map whose meaning changes.
 *
 * Cores write without a lock, but for the counts. A race costs a probe too many, or a suspicion that the next packet
 * heard ends.
 */
#pragma once

#include "../ebpf/headers.h"

#define MAX_LINKS 1024
#define HINTS 256
#define PROBE_BYTES 94
/* The mark of a clone that is to become a probe. The low bits hold the kind of probe, and the link's place. */
#define CLONE_MARK 0x52580000
#define KIND_SHIFT 14

/* A complaint is a question from a router that has moved its traffic off the link. A shortfall is an answer from one
 * that has received fewer packets than the neighbour says it sent.
 */
enum probe { ANSWER, QUESTION, COMPLAINT, SHORTFALL, PROBE_KINDS };

/* `Link` in watcher.py has the same fields, and describes them. */
struct link {
	/* Written by the agent. */
	__u32 ifindex; /* 0 while the link is not watched. */
	__u32 place;
	__s64 beat_ns;
	__s64 earliest_ns;
	__s64 latest_ns;
	__s64 patience_ns;
	__u32 own_sent;
	__u32 overflows;
	/* Written by the programs. */
	__u32 sent;
	__u32 received;
	__u32 long_received;
	__u32 longest;
	__u32 most_segments;
	__u32 told;
	__u32 missing;
	__u32 most_missing;
	__s64 merged_ns;
	__s64 next_count_ns;
	__s64 short_ns;
	__s64 missed_ns;
	__s64 heard_ns;
	__s64 overdue_ns;
	__s64 suspected_ns;
	__s64 cleared_ns;
	__s64 longest_wait_ns;
	__u64 answers;
	__u64 probes;
	__u64 detoured;
	__s64 their_beat_ns;
	__s64 next_answer_ns;
	__s64 next_beat_ns;
	__s64 next_question_ns;
	__u8 frames[PROBE_KINDS][PROBE_BYTES + 2];
};

MAP(places, HASH, __u32, __u32, MAX_LINKS, BPF_F_NO_PREALLOC);
MAP(links, ARRAY, __u32, struct link, MAX_LINKS, BPF_F_MMAPABLE);
/* The place at which an interface was last found, by the low bits of its index. Arrays are read without a call. */
MAP(hints, ARRAY, __u32, __u32, HINTS, 0);

/* Wakes the agent, which then reads `links`. */
struct {
	__uint(type, BPF_MAP_TYPE_RINGBUF);
	__uint(max_entries, ALARM_BYTES);
} alarms SEC(".maps");

static __always_inline void wake_agent(void)
{
	__u64 nothing = 0;

	bpf_ringbuf_output(&alarms, &nothing, sizeof(nothing), BPF_RB_FORCE_WAKEUP);
}

static __always_inline struct link *link_at(__u32 ifindex)
{
	__u32 low_bits = ifindex % HINTS, *hint = bpf_map_lookup_elem(&hints, &low_bits), *place;
	struct link *link = hint ? bpf_map_lookup_elem(&links, hint) : NULL;

	if (link && link->ifindex == ifindex)
		return link;
	place = bpf_map_lookup_elem(&places, &ifindex);
	if (!place || !hint)
		return NULL;
	*hint = *place;
	return bpf_map_lookup_elem(&links, place);
}

static __always_inline int is_suspect(const struct link *link)
{
	return link->suspected_ns > link->heard_ns;
}

/* A little less than a beat, so that packets sent once a beat each count, for all their jitter. */
static __always_inline __s64 nearly(__s64 beat_ns)
{
	return beat_ns - (beat_ns >> 3);
}

/* A program cannot make a packet, only copy one. probes.h turns the copy into a probe. */
static __always_inline void send_probe(struct __sk_buff *skb, const struct link *link, enum probe kind)
{
	const int loopback = 1;
	__u32 mark = skb->mark;

	skb->mark = CLONE_MARK | kind << KIND_SHIFT | link->place;
	bpf_clone_redirect(skb, loopback, BPF_F_INGRESS);
	skb->mark = mark;
}

/* A suspect link carries no traffic that the neighbour could answer, so it is asked. */
static __always_inline void ask_each_beat(struct __sk_buff *skb, struct link *link, enum probe kind)
{
	__s64 now = bpf_ktime_get_ns();

	if (link->beat_ns && now >= link->next_question_ns) {
		link->next_question_ns = now + nearly(link->beat_ns);
		send_probe(skb, link, kind);
	}
}

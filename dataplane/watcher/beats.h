/* When a link is suspect.
 *
 * A beat is a packet sent, at most one in each `beat_ns`. The neighbour answers it, or has only just sent something
 * else. So a beat is missing if nothing has been heard since its answer could first have come, and the answer is due.
 * Neither the length of the link nor its rate comes into it.
 */
#pragma once

#include "counts.h"

#define RING (1 << RING_BITS)
#define CLOCK_MONOTONIC 1
#define NEVER 0x7fffffffffffffffLL
#define BUSY_BEATS 16
#define IDLE_BEATS 250

struct beats {
	struct bpf_timer timer;
	__s64 timer_ns;
	__u64 count;
	__s64 times[RING];
};

MAP(beats, HASH, __u32, struct beats, MAX_LINKS, BPF_F_NO_PREALLOC);

/* How long a router that has sent data leaves the answering to further data. */
static __always_inline __s64 respite(__s64 beat_ns)
{
	return beat_ns + (beat_ns >> 1);
}

static __always_inline __s64 time_of(const struct beats *sent, __u64 beat)
{
	return sent->times[beat % RING];
}

/* How many of the latest beats have had no answer. A binary search, with no branch for the verifier to follow. */
static __always_inline __u64 unanswered(const struct link *link, const struct beats *sent, __u64 count)
{
	__s64 answered_ns = link->heard_ns - link->earliest_ns + respite(link->beat_ns);
	__u64 found = 0;

	for (int bit = RING_BITS - 1; bit >= 0; bit--) {
		__u64 later = (__u64)(answered_ns - time_of(sent, count - found - (1 << bit))) >> 63;

		asm volatile("" : "+r"(later));
		found += later << bit;
	}
	return found;
}

/* When the beat was sent that makes a verdict of those waiting. Beats that left together count as if they had not. */
static __always_inline __s64 last_chance(const struct link *link, const struct beats *sent, __u64 first)
{
	__s64 last = time_of(sent, first + SUSPECT_MISSES - 1);
	__s64 paced = time_of(sent, first) + (SUSPECT_MISSES - 1) * nearly(link->beat_ns);

	return last > paced ? last : paced;
}

/* Raise what is due, and return when to look again. */
static __always_inline __s64 judge(struct link *link, const struct beats *sent, __s64 now)
{
	__s64 beat = link->beat_ns, wait = link->latest_ns + link->patience_ns, next = NEVER, at;
	__u64 count = sent->count, waiting = unanswered(link, sent, count);

	if (beat <= 0 || is_suspect(link))
		return NEVER;
	if (waiting >= SUSPECT_MISSES) {
		next = last_chance(link, sent, count - waiting) + wait;
		if (now >= next) {
			link->suspected_ns = now;
			wake_agent();
			return NEVER;
		}
	}
	if (link->overdue_ns > link->heard_ns)
		return next;
	/* There may be too few beats for a verdict: a flow is thin, or TCP has stopped for want of acknowledgements.
	 * So one missing beat, or a busy link that falls silent, has the agent send echoes.
	 */
	if (waiting)
		at = time_of(sent, count - waiting) + wait + beat;
	else if (time_of(sent, count - 1) - time_of(sent, count - BUSY_BEATS) < BUSY_BEATS * (beat + (beat >> 2)))
		at = time_of(sent, count - 1) + wait + 3 * beat;
	else
		return NEVER;
	if (now < at) {
		at += beat - (__u64)at % (__u64)beat; /* Timers that share an instant share an interrupt. */
		return at < next ? at : next;
	}
	if (waiting || now - link->heard_ns >= 2 * beat) {
		link->overdue_ns = now;
		wake_agent();
	}
	return next;
}

static int on_timer(void *map, __u32 *place, struct beats *sent)
{
	struct link *link = bpf_map_lookup_elem(&links, place);
	__s64 now = bpf_ktime_get_ns();

	sent->timer_ns = link ? judge(link, sent, now) : NEVER;
	if (sent->timer_ns != NEVER)
		bpf_timer_start(&sent->timer, sent->timer_ns - now, 0);
	return 0;
}

static __always_inline void record(struct link *link, struct beats *sent, __s64 time)
{
	__u64 count = sent->count;

	sent->times[count % RING] = time;
	sent->count = count + 1;
	link->next_beat_ns = time + nearly(link->beat_ns);
}

/* Count this packet as a beat. */
static __always_inline void beat(struct __sk_buff *skb, struct link *link, __s64 now)
{
	struct beats *sent = bpf_map_lookup_elem(&beats, &link->place);
	int was_idle = now - link->next_beat_ns > IDLE_BEATS * link->beat_ns;
	__s64 next;

	if (!sent)
		return;
	record(link, sent, now);
	/* An idle link may have been cut for some time. Questions make up the beats for a verdict in one round trip. */
	for (int more = 1; was_idle && more < SUSPECT_MISSES; more++) {
		send_probe(skb, link, QUESTION);
		record(link, sent, now); /* If dated later, it would outlast its answer, and wake the agent. */
	}
	next = judge(link, sent, now);
	if (next == NEVER || (sent->timer_ns > now && sent->timer_ns <= next))
		return;
	/* Linux frees the timer when the agent ends. Until the next one starts, each packet still brings a verdict. */
	bpf_timer_init(&sent->timer, &beats, CLOCK_MONOTONIC);
	bpf_timer_set_callback(&sent->timer, on_timer);
	sent->timer_ns = bpf_timer_start(&sent->timer, next - now, 0) ? NEVER : next;
}

/* A tunnel's packet is about to leave on this link. */
__noinline int note_sent(struct __sk_buff *skb, __u32 place, __s64 now)
{
	struct link *link = bpf_map_lookup_elem(&links, &place);

	if (!link)
		return 0;
	count_sent(skb, link, now);
	link->next_answer_ns = now + respite(link->their_beat_ns);
	if (link->beat_ns && now >= link->next_beat_ns) {
		beat(skb, link, now);
		tell_count(skb, link, now);
	}
	return 0;
}

/* The neighbour does not hear us. If the link is cut one way, its data would hide that for some beats more. */
static __always_inline void heed_complaint(struct link *link, __s64 now)
{
	int sending = now - link->next_beat_ns < BUSY_BEATS * link->beat_ns;

	if (link->beat_ns && sending && !is_suspect(link)) {
		link->suspected_ns = now;
		wake_agent();
	}
}

/* The neighbour has been heard. If that ends a long silence, the agent learns from it to wait longer. */
static __always_inline void hear(struct link *link, __s64 now)
{
	int suspect = is_suspect(link);

	if (link->beat_ns && now - link->heard_ns > SUSPECT_MISSES * link->beat_ns) {
		struct beats *sent = bpf_map_lookup_elem(&beats, &link->place);
		__u64 count = sent ? sent->count : 0, waiting = sent ? unanswered(link, sent, count) : 0;

		if (sent && waiting >= SUSPECT_MISSES) {
			__s64 waited = now - last_chance(link, sent, count - waiting) - link->latest_ns;

			if (waited > link->longest_wait_ns)
				link->longest_wait_ns = waited;
		}
	}
	link->heard_ns = now;
	if (suspect) {
		link->cleared_ns = now;
		wake_agent();
	}
}

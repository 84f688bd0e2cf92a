/* Delays frames where the kernel has no netem. relay.py starts it, and is the other end of its standard input.
 *
 * A line is one direction of a link. A filter on the sending port diverts every frame to a tap, where the kernel cuts
 * up offloaded bursts and completes checksums. A packet socket reads the frames there, with the time at which each
 * came, so that being slow to read adds nothing to a delay. When a frame is due, the same socket sends it on the port.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/if_packet.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#define MS 1000000LL
#define SECOND (1000 * MS)
#define NEVER INT64_MAX

/* Lines take turns of so many frames, so that a burst on one holds up the others for microseconds. */
#define READ_BATCH 32
#define SEND_BATCH 16
/* Reading must outpace any sender, since a full socket would drop probes along with the rest. */
#define READS_PER_TURN 8
#define LONGEST_FRAME 65536
/* Past either limit frames are dropped. Short ones, such as probes, have twice the room. */
#define MOST_OVERDUE 4096
#define MOST_HELD_BYTES (256 << 20)
#define SHORT_FRAME 256

/* Linux stops a real-time process for 50 ms once it has had 95% of a second. Many short naps keep us below that. A nap
 * also takes the place of any shorter rest, since to wake costs several times as much as to send a frame.
 */
#define WORK_PER_NAP 7
#define NAP_NS (MS / 10)

#define LATE_NS MS
/* For `is_overrun`. */
#define OVERRUN_NS (2 * MS)
#define OVERRUN_FRAMES 256
#define CATCH_UP_PER_PAUSE 2
#define LONGEST_CATCH_UP_NS (100 * MS)
#define REPORT_NS (250 * MS)

enum { CONTROL = -1, TIMER = -2 };

/* A line's first order carries its socket and its tap. Line -1 only asks for a report. */
struct order {
	int32_t line, port;
	int64_t delay_ns, jitter_ns;
};

struct report {
	int64_t is_answer, held_by_line;
	int64_t frames, dropped, late, worst_late_ns;
	/* The overrun since the last report, if any, on the wall clock. */
	int64_t overrun_since, overrun_until, overrun_dropped, overrun_late_ns;
};

struct frame {
	struct frame *next;
	int64_t due;
	uint32_t length, priority;
	char bytes[];
};

struct line {
	int socket, tap, port;
	int64_t delay_ns, jitter_ns, held, overdue;
	struct frame *first, *first_not_due, *last;
};

union ancillary {
	struct cmsghdr aligned;
	char bytes[CMSG_SPACE(sizeof(struct timespec)) + CMSG_SPACE(sizeof(uint32_t))];
};

static struct line *lines;
static int64_t *first_due; /* Apart from the lines, since every turn looks through all of it. */
static int line_count, poller;
static int64_t held_bytes, next_report;
/* How things stood when we last woke. `late_ns` is how long the frames that were due then had been so. */
static struct waking { int64_t time, cpu_ns, frames, late_ns; } woken;
static struct report counts;

static long checked(long result, const char *what)
{
	if (result < 0) {
		perror(what);
		exit(1);
	}
	return result;
}

static void *allocated(size_t size)
{
	void *memory = malloc(size);

	checked(memory ? 0 : -1, "malloc");
	return memory;
}

static int64_t nanoseconds(struct timespec time)
{
	return time.tv_sec * SECOND + time.tv_nsec;
}

static int64_t read_clock(clockid_t clock)
{
	struct timespec time;

	clock_gettime(clock, &time);
	return nanoseconds(time);
}

static int64_t larger(int64_t one, int64_t other)
{
	return one > other ? one : other;
}

static void watch(int descriptor, int number)
{
	struct epoll_event event = { .events = EPOLLIN, .data.fd = number };

	checked(epoll_ctl(poller, EPOLL_CTL_ADD, descriptor, &event), "epoll_ctl");
}

static void note_overrun(int64_t dropped, int64_t late_ns)
{
	counts.overrun_until = read_clock(CLOCK_REALTIME);
	if (!counts.overrun_since)
		counts.overrun_since = counts.overrun_until - late_ns;
	counts.overrun_late_ns = larger(counts.overrun_late_ns, late_ns);
	counts.overrun_dropped += dropped;
	counts.dropped += dropped;
}

static void report(int is_answer, int64_t now)
{
	counts.is_answer = is_answer;
	next_report = now + REPORT_NS;
	/* A lab that is stopped must not stop its links. What is not sent now goes with the next report. */
	if (send(STDIN_FILENO, &counts, sizeof(counts), MSG_NOSIGNAL | (is_answer ? 0 : MSG_DONTWAIT)) > 0)
		counts.overrun_since = counts.overrun_until = counts.overrun_dropped = counts.overrun_late_ns = 0;
}

static void hold(struct line *line, const char *bytes, uint32_t length, uint32_t priority, int64_t came)
{
	int64_t delay_ns = line->delay_ns + (int64_t)((2 * drand48() - 1) * line->jitter_ns);
	struct frame *frame;

	if (held_bytes > MOST_HELD_BYTES * (length > SHORT_FRAME ? 1 : 2)) {
		note_overrun(1, 0);
		return;
	}
	frame = allocated(sizeof(*frame) + length);
	*frame = (struct frame){ .due = came + larger(delay_ns, 0), .length = length, .priority = priority };
	memcpy(frame->bytes, bytes, length);
	if (line->first) {
		frame->due = larger(frame->due, line->last->due); /* No frame overtakes another. */
		line->last->next = frame;
	} else {
		line->first = frame;
		first_due[line - lines] = frame->due;
	}
	line->last = frame;
	if (!line->first_not_due)
		line->first_not_due = frame;
	line->held++;
	held_bytes += sizeof(*frame) + length;
}

static struct frame *take_first(struct line *line)
{
	struct frame *frame = line->first;

	line->first = frame->next;
	first_due[line - lines] = frame->next ? frame->next->due : NEVER;
	line->held--;
	line->overdue--;
	held_bytes -= sizeof(*frame) + frame->length;
	return frame;
}

/* Returns whether more frames may be waiting. */
static int receive(struct line *line)
{
	static char buffers[READ_BATCH][LONGEST_FRAME];
	union ancillary facts[READ_BATCH];
	struct mmsghdr messages[READ_BATCH];
	struct iovec parts[READ_BATCH];
	struct tpacket_stats statistics;
	socklen_t size = sizeof(statistics);
	int64_t wall, now;
	int count;

	for (int n = 0; n < READ_BATCH; n++) {
		parts[n] = (struct iovec){ buffers[n], LONGEST_FRAME };
		messages[n].msg_hdr = (struct msghdr){
			.msg_iov = &parts[n], .msg_iovlen = 1, .msg_control = &facts[n], .msg_controllen = sizeof(*facts)
		};
	}
	count = recvmmsg(line->socket, messages, READ_BATCH, MSG_DONTWAIT, NULL);
	/* In this order, a pause between the two readings cannot make a frame early. */
	wall = read_clock(CLOCK_REALTIME);
	now = read_clock(CLOCK_MONOTONIC);
	for (int n = 0; n < count; n++) {
		struct msghdr *message = &messages[n].msg_hdr;
		struct timespec stamp = { 0 };
		uint32_t priority = 0;
		int64_t age;

		for (struct cmsghdr *fact = CMSG_FIRSTHDR(message); fact; fact = CMSG_NXTHDR(message, fact))
			if (fact->cmsg_type == SO_PRIORITY)
				memcpy(&priority, CMSG_DATA(fact), sizeof(priority));
			else if (fact->cmsg_type == SCM_TIMESTAMPNS)
				memcpy(&stamp, CMSG_DATA(fact), sizeof(stamp));
		age = wall - nanoseconds(stamp);
		if (age < 0 || age > SECOND) /* The wall clock was set. */
			age = 0;
		hold(line, buffers[n], messages[n].msg_len, priority, now - age);
	}
	/* A socket that has overflowed yields a full batch. */
	if (count == READ_BATCH && !getsockopt(line->socket, SOL_PACKET, PACKET_STATISTICS, &statistics, &size) &&
	    statistics.tp_drops)
		note_overrun(statistics.tp_drops, 0);
	return count == READ_BATCH;
}

/* Where the kernel told us a frame's priority, it also takes it back, so that a probe still goes first in a queue. */
static void set_priority(struct msghdr *message, union ancillary *fact, uint32_t priority)
{
	fact->aligned = (struct cmsghdr){
		.cmsg_len = CMSG_LEN(sizeof(priority)), .cmsg_level = SOL_SOCKET, .cmsg_type = SO_PRIORITY
	};
	memcpy(CMSG_DATA(&fact->aligned), &priority, sizeof(priority));
	message->msg_control = fact;
	message->msg_controllen = CMSG_SPACE(sizeof(priority));
}

/* Whether frames are late by our own making. The host of a virtual machine pauses its cores for milliseconds, and what
 * piles up meanwhile says nothing of the load that we can carry: unless it takes us far longer than the pause to send.
 */
static int is_overrun(int64_t now, int64_t late_ns)
{
	int64_t worked_ns, paused_ns;

	woken.late_ns = larger(woken.late_ns, late_ns - (now - woken.time));
	if (late_ns <= OVERRUN_NS || counts.frames - woken.frames <= OVERRUN_FRAMES)
		return 0;
	worked_ns = read_clock(CLOCK_THREAD_CPUTIME_ID) - woken.cpu_ns;
	paused_ns = woken.late_ns + larger(0, now - woken.time - worked_ns);
	return worked_ns > OVERRUN_NS + CATCH_UP_PER_PAUSE * paused_ns || worked_ns > LONGEST_CATCH_UP_NS;
}

static void send_due(struct line *line)
{
	struct sockaddr_ll port = { .sll_family = AF_PACKET, .sll_ifindex = line->port };
	int64_t now = read_clock(CLOCK_MONOTONIC), late_ns = now - line->first->due;
	union ancillary facts[SEND_BATCH];
	struct mmsghdr messages[SEND_BATCH];
	struct frame *frames[SEND_BATCH];
	struct iovec parts[SEND_BATCH];
	int count = 0, dropped = 0;

	for (; line->first_not_due && line->first_not_due->due <= now; line->first_not_due = line->first_not_due->next)
		line->overdue++;
	while (line->overdue && count < SEND_BATCH) {
		struct frame *frame = take_first(line);

		if (line->overdue >= MOST_OVERDUE * (frame->length > SHORT_FRAME ? 1 : 2)) {
			free(frame);
			dropped++;
			continue;
		}
		counts.late += now - frame->due > LATE_NS;
		parts[count] = (struct iovec){ frame->bytes, frame->length };
		messages[count].msg_hdr = (struct msghdr){
			.msg_name = &port, .msg_namelen = sizeof(port), .msg_iov = &parts[count], .msg_iovlen = 1
		};
		if (frame->priority)
			set_priority(&messages[count].msg_hdr, &facts[count], frame->priority);
		frames[count++] = frame;
	}
	/* A frame that the port refuses, because it is down or its queue is full, is lost as on any link. */
	for (int done = 0; done < count;)
		done += larger(1, sendmmsg(line->socket, messages + done, count - done, MSG_DONTWAIT));
	for (int n = 0; n < count; n++)
		free(frames[n]);
	counts.frames += count;
	counts.worst_late_ns = larger(counts.worst_late_ns, late_ns);
	if (is_overrun(now, late_ns) || dropped)
		note_overrun(dropped, late_ns);
}

/* Carry out one order. Returns 0 if the lab has gone. */
static int obey(void)
{
	union ancillary passed;
	struct order order;
	struct iovec part = { &order, sizeof(order) };
	struct msghdr message = {
		.msg_iov = &part, .msg_iovlen = 1, .msg_control = &passed, .msg_controllen = sizeof(passed)
	};

	if (recvmsg(STDIN_FILENO, &message, 0) != sizeof(order))
		return 0;
	if (message.msg_flags & MSG_CTRUNC) {
		errno = EMFILE;
		checked(-1, "another link");
	}
	if (order.line >= 0 && order.line < line_count) {
		struct line *line = &lines[order.line];
		int descriptors[2];

		if (message.msg_controllen) {
			memcpy(descriptors, CMSG_DATA(&passed.aligned), sizeof(descriptors));
			line->socket = descriptors[0];
			line->tap = descriptors[1];
			watch(line->socket, order.line);
		}
		line->port = order.port;
		line->delay_ns = order.delay_ns;
		line->jitter_ns = order.jitter_ns;
		counts.held_by_line = line->held;
	}
	report(1, read_clock(CLOCK_MONOTONIC));
	return 1;
}

/* Give each line that has frames due one turn, and return when there is next something to do. */
static int64_t serve_lines(void)
{
	int64_t now = read_clock(CLOCK_MONOTONIC), next = NEVER;

	for (int n = 0; n < line_count; n++) {
		if (first_due[n] <= now)
			send_due(&lines[n]);
		if (first_due[n] < next)
			next = first_due[n];
	}
	if (counts.overrun_since && now >= next_report)
		report(0, now);
	return counts.overrun_since && next_report < next ? next_report : next;
}

static void run(void)
{
	int timer = checked(timerfd_create(CLOCK_MONOTONIC, 0), "timerfd_create");
	int64_t armed = NEVER, rested_at = 0;

	watch(STDIN_FILENO, CONTROL);
	watch(timer, TIMER);
	for (;;) {
		struct epoll_event events[64];
		int64_t next = serve_lines(), now = read_clock(CLOCK_MONOTONIC), then;
		int resting = next > now, count;
		int napping = (resting && next < now + NAP_NS) || now - rested_at > WORK_PER_NAP * NAP_NS;

		if (napping) {
			nanosleep(&(struct timespec){ .tv_nsec = NAP_NS }, NULL);
		} else if (resting && next != armed) { /* Setting the timer also clears it, so it is never read. */
			struct itimerspec when = { .it_value = { next / SECOND, next % SECOND } };

			checked(timerfd_settime(timer, TFD_TIMER_ABSTIME, &when, NULL), "timerfd_settime");
			armed = next;
		}
		count = epoll_wait(poller, events, sizeof(events) / sizeof(*events), resting && !napping ? -1 : 0);
		then = read_clock(CLOCK_MONOTONIC);
		if (then - now >= NAP_NS)
			rested_at = then;
		if (resting)
			woken = (struct waking){ then, read_clock(CLOCK_THREAD_CPUTIME_ID), counts.frames, 0 };
		for (int n = 0; n < count; n++) {
			int number = events[n].data.fd, reads = READS_PER_TURN;

			if (number == CONTROL && !obey())
				return;
			while (number >= 0 && reads-- && receive(&lines[number]))
				;
		}
	}
}

static void *close_socket(void *line)
{
	close(((struct line *)line)->socket);
	return NULL;
}

/* Closing a packet socket sleeps for some 10 ms in the kernel: let all of them sleep together. */
static void close_lines(void)
{
	pthread_t *threads = allocated(line_count * sizeof(*threads));
	pthread_attr_t small;
	int started = 0;

	pthread_attr_init(&small);
	pthread_attr_setstacksize(&small, 1 << 17);
	for (int n = 0; n < line_count; n++)
		if (lines[n].socket >= 0 && !pthread_create(&threads[started], &small, close_socket, &lines[n]))
			started++;
	while (started)
		pthread_join(threads[--started], NULL);
}

int main(int count, char **arguments)
{
	if (count != 2 || (line_count = atoi(arguments[1])) < 1) {
		fputs("usage: relay LINES\n", stderr);
		return 2;
	}
	lines = allocated(line_count * sizeof(*lines));
	first_due = allocated(line_count * sizeof(*first_due));
	for (int n = 0; n < line_count; n++) {
		lines[n] = (struct line){ .socket = -1 };
		first_due[n] = NEVER;
	}
	poller = checked(epoll_create1(0), "epoll_create1");
	run();
	close_lines();
	return 0;
}

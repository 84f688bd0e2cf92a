/* Preloaded into bfdd, so that sharing a machine does not count against it.
 *
 * FRRouting 8 rounds the time to its next timer down to whole milliseconds, and polls without a pause for the rest. On a
 * router of its own that is harmless. Eleven bfdd at 10 ms fill two cores with it, starve each other, and flap.
 * Here a poll that has twice found nothing waits a little. A packet still ends the wait at once.
 *
 * A virtual machine also pauses, for tens of milliseconds, and every session would then time out at once. Our agents do
 * not count their own pauses as silence. So bfdd's clock leaves out the time by which it was woken too late.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <time.h>

static const struct timespec nap = { .tv_nsec = 200000 };
static const int64_t second_ns = 1000000000, least_pause_ns = 3000000;
static __thread int64_t read_ns, due_ns, paused_ns; /* The clock's last reading, when the next is due, and all pauses. */

int clock_gettime(clockid_t clock, struct timespec *time)
{
	static __thread __typeof__(clock_gettime) *real;

	if (!real)
		real = dlsym(RTLD_NEXT, "clock_gettime");
	int status = real(clock, time);
	if (status || clock != CLOCK_MONOTONIC)
		return status;
	read_ns = time->tv_sec * second_ns + time->tv_nsec;
	if (due_ns && read_ns > due_ns + least_pause_ns)
		paused_ns += read_ns - due_ns;
	due_ns = due_ns ? read_ns : 0;
	time->tv_sec = (read_ns - paused_ns) / second_ns;
	time->tv_nsec = (read_ns - paused_ns) % second_ns;
	return 0;
}

int ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout, const sigset_t *mask)
{
	static __thread __typeof__(ppoll) *real;
	static __thread int idle_polls;

	if (!real)
		real = dlsym(RTLD_NEXT, "ppoll");
	int instant = timeout && !timeout->tv_sec && !timeout->tv_nsec;
	due_ns = timeout && read_ns ? read_ns + timeout->tv_sec * second_ns + timeout->tv_nsec : 0;
	int ready = real(fds, count, instant && idle_polls >= 2 ? &nap : timeout, mask);
	idle_polls = instant && !ready ? idle_polls + 1 : 0;
	return ready;
}

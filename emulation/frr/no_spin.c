/* Preloaded into bfdd, so that sharing a machine does not count against it.
 *
 * FRRouting 8 rounds the time to its next timer down to whole milliseconds, and polls without a pause for the rest. On a
 * router of its own that is harmless. Eleven bfdd at 10 ms fill two cores with it, starve each other, and flap.
 * Here a poll that has twice found nothing waits a little. A packet still ends the wait at once.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <poll.h>
#include <signal.h>
#include <time.h>

static const struct timespec nap = { .tv_nsec = 200000 };

int ppoll(struct pollfd *fds, nfds_t count, const struct timespec *timeout, const sigset_t *mask)
{
	static __thread __typeof__(ppoll) *real;
	static __thread int idle_polls;

	if (!real)
		real = dlsym(RTLD_NEXT, "ppoll");
	int instant = timeout && !timeout->tv_sec && !timeout->tv_nsec;
	int ready = real(fds, count, instant && idle_polls >= 2 ? &nap : timeout, mask);
	idle_polls = instant && !ready ? idle_polls + 1 : 0;
	return ready;
}

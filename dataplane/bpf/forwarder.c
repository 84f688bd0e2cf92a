/* The two programs, both for tc ingress: from_access on the interfaces that face hosts, from_core on the ports. */
#include "access.h"
#include "core.h"

char LICENSE[] SEC("license") = "Dual MIT/GPL";

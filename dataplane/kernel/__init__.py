"""The forwarder made of Linux's own seg6 and seg6local routes. Start with `fib`, which lists the routes and rules.

`forwarder` installs them, with nexthop `groups`, `bypasses` and the counters of `nftables`. `ip_script` writes the same
as a script for `ip -batch`, and `support` tries whether this kernel can do it all.
"""

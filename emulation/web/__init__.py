"""The live map: a page on loopback that shows a running lab, and cuts and restores its links. Start with `server`.

`view` is the lab as JSON, with `routes`, `layout` and `status_cache`. `orders` checks what the page asks for, and
`fault_runner` carries it out. The page itself is in `page/`. `whatif` puts the same map into one file, with no lab.
"""

"""From a name or files to a `network`: a topology and its traffic.

`gravity` makes traffic where there is none, and `numbering` keeps routers' numbers from one plan to the next.
"""

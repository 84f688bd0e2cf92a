"""Scenarios: a timeline of faults and expectations in YAML. Start with `schema`, which says what a file may hold.

`reader` checks a file against its network, and `player` plays it in a lab, with `shell` for a user's commands.
`measured` chooses the flows, `expectations` judges them, and `impacts` and `latencies` say what the faults did.
All that is an `outcome`. `report`, `junit`, `samples` (the CSV) and `figure` write out one, or several side by side.
"""

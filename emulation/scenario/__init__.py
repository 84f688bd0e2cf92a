"""Scenarios: a timeline of faults and expectations in YAML. Start with `schema`, which says what a file may hold.

`reader` checks a file against its network, and `player` plays it in a lab, with `shell` for a user's commands.
`expectations` judges the result, and `impacts` and `latencies` say what the faults did. `report`, `junit`, `samples`
(the CSV) and `figure` write out one run, or several side by side.
"""

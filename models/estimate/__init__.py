"""Demands from link counters.

`demands` is the whole job. It takes from `routing_matrix` what each counter reads of each demand, has `fitting` find a
matrix that gives the readings, and leaves it to `report` to say what was doubtful and how far to trust the result.
"""

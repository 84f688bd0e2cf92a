"""Readers of topology and traffic files. Start with `readers`, which recognises a file and hands it to its reader.

`catalogue` lists the formats. A reader only lists what its file says, as `records`, or as `demands` that become
matrices. `columns` maps a file's columns or keys to the fields in `column_names`. `table` finds rows and their header,
and `workbook` their sheet. `series` gathers traffic files. Then `to_topology` and `to_traffic` judge the records, with
the user's `options`, and say what they assumed. For links the steps are `link_status`, `capacities` with `labels`,
`repeats`, which pairs directions, `link_attributes` with `delays` and `counters`, and `to_circuits`.
Each other module reads the format that it is named after.
"""

"""Readers of topology and traffic files. Start with `readers`, which recognises a file and hands it to its reader.

`catalogue` lists the formats. A reader only lists what its file says, as `records`, or as `demands` that become
matrices. `columns` maps a file's columns or keys to the fields in `column_names`. `table` finds rows and their header,
and `workbook` their sheet. `series` gathers traffic files. Then `to_topology` and `to_traffic` judge the records, with
the user's `options`, and say what they assumed. `labels` and `link_status` help with a link's capacity, and
`link_attributes` and `delays` with what it has besides. Each other module reads the format that it is named after.
"""

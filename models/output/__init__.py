"""What is written to files. Start with `export`: a plan as JSON or CSV, with the `link_facts` of its paths.

`plan_archive` is the container of a plan file, `spreadsheet` writes CSV and `html` pages in which users' text stays
text, and `writable` checks a destination before the work that would fill it. `plan_cache` keeps labs' plans, under the
names that `digests` gives.
"""

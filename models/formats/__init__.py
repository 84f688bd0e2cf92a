"""Readers for the files that people have. Each one only lists what a file says; `cleanup` and `matching` judge it."""

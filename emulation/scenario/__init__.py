"""Scenarios: a timeline of faults and expectations, read from YAML and played in a lab."""

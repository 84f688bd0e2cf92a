"""Mininet's command line, with commands that break a lab and show its repair."""

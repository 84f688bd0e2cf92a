"""The os-ken application that turns a plan and measured demand into router tables."""

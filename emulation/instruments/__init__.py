"""What measures a lab. Every figure comes from packets and interface counters, never from what an agent says."""

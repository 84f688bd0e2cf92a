"""One router: its addresses, tables, agent and forwarders."""

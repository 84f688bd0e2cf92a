"""The agent as an OpenFlow 1.3 switch. Start with `numbering`, the conventions that it shares with the controller.

`client` keeps a connection (`transport`) to the controller, and `monitors` lets other programs read the router.
`switch` answers the messages on either. `table_mods` turns modifications into a router's tables, and `reports` turns
those into statistics; both pick flow entries by the rules of `matching`. What cannot be done is one of the `refusals`.
`framing` and `roles` have the rules of a connection, and `bypasses` the one message of our own that is not JSON.
"""

"""The test kit: a small lab, routes of your own, and the way that a packet takes through them."""

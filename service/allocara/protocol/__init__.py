"""The design report: one page about a plan, for the protocol."""

"""Xin and Ma's problem (3): the shares with the least variance under linear constraints."""

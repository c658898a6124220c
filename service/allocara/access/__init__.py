"""Tokens, roles, and who may see what."""

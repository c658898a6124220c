"""Allocara: adaptive randomization for clinical trials."""

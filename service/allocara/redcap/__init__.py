"""Keeps a REDCap project and a trial in step."""

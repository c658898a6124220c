"""The HTTP layer: a route parses, calls one use case and returns."""

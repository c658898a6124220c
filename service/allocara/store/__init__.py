"""Tables, connections and the event log, on SQLite or PostgreSQL."""

"""Long computations, run in a process of their own and tracked in the database."""

"""A trial's events, and the state, draws and participants that follow from them."""

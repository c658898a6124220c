"""The solver for Xin and Ma's problem (3). Start with `problem`, which states it."""

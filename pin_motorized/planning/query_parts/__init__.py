"""The steps by which a task becomes a query: its start state, its legs, and its path constraints."""

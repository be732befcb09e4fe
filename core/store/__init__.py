"""The folder of results, and what in it is stale."""

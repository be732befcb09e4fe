"""`riskbeam channels`: channels at any number of positions, streamed to a file."""

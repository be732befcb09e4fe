"""Long tracing in chunks: in this process or on a cluster, and resumed after a stop."""

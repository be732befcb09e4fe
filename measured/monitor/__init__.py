"""New sweeps against the certificate of a deployed beam map."""

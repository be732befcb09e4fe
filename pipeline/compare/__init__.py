"""`riskbeam compare`."""

"""`riskbeam survey` and `riskbeam accept`."""

"""`riskbeam coverage`: RSRP, SINR and the best cell, at many positions."""

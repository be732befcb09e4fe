"""The actions that a model chooses: single ones, shortlists, and the VaR baseline."""

"""The bridge from radio to mathematics: gains and channels as tables of losses."""

"""Reading a map: its buildings, where they lie, and the height of its ground."""

"""The model: what a user writes, checked and turned into plain records."""

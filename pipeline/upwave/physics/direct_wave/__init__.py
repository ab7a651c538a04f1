"""The direct wave: its removal, and the source signature that it shows."""

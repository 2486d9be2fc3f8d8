"""The same models in other tools, or by hand. Only `textbook_ccg` takes anything from iesdsl: its matrices."""

"""A solution mapped back to the spec's names, checked, and written out."""

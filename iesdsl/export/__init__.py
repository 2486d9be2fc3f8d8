"""The lowered model for other tools: as a linopy model, and as files."""

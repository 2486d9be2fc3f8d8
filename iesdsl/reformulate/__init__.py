"""Checked model to program: stages, clauses, the objective, and then every operation as rows."""

"""Say why a model is infeasible or unbounded, in the words and units of its spec."""

from iesdsl.diagnose.failure import explain_failure, explain_system

__all__ = ["explain_failure", "explain_system"]

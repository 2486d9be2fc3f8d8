"""Questions that take more than one solve: try a schedule, compare clauses, sweep parameters."""

from iesdsl.studies.study import Study

__all__ = ["Study"]

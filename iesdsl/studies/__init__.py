"""Questions that take more than one solve: try a schedule, compare clauses, sweep parameters."""

from iesdsl.studies.comparison import compare
from iesdsl.studies.evaluation import evaluate
from iesdsl.studies.study import Study
from iesdsl.studies.sweeps import sweep

__all__ = ["Study", "compare", "evaluate", "sweep"]

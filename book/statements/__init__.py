"""The paper's statements as tests: the program behind claims.ipynb.

Read `rule.py` first. Each statement is a function that yields rows, in the module of its subject.
book/reference/verdicts.md describes the method.
"""

from . import assumptions, bit_errors, convergence, optimum, state_evolution
from .judging import CASES, OPTIMUM_CASES, compare_with_optimum, judge
from .report import (
    format_evidence,
    plot_tests,
    select_tests,
    tabulate_answer,
    tabulate_readings,
    tabulate_tests,
)
from .statement import STATEMENTS
from .study import DEFAULT_READING, READINGS, Study

__all__ = [
    "CASES",
    "DEFAULT_READING",
    "OPTIMUM_CASES",
    "READINGS",
    "STATEMENTS",
    "Study",
    "assumptions",
    "bit_errors",
    "compare_with_optimum",
    "convergence",
    "format_evidence",
    "judge",
    "optimum",
    "plot_tests",
    "select_tests",
    "state_evolution",
    "tabulate_answer",
    "tabulate_readings",
    "tabulate_tests",
]

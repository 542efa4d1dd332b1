"""Running one statement's tests under one reading, and giving the verdict."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd

from cdid import book

from .optimum import COMPARISONS
from .rule import Criterion, Measurement, Rows, decide_verdict
from .statement import STATEMENTS
from .study import DEFAULT_READING, READINGS, Reading, Study

BER_STATEMENTS = range(10, 16)  # these are also judged under the other readings
INFERRED_STATEMENT = 22
CASES = [
    *product(range(1, INFERRED_STATEMENT + 1), [DEFAULT_READING]),
    *product(BER_STATEMENTS, list(READINGS.values())[1:]),
]
OPTIMUM_CASES = [(number,) for number in COMPARISONS]


def _collect_rows(study: Study, number: int, measure: Callable[[Study], Rows]) -> pd.DataFrame:
    """Run `measure`. If a requirement is unmet or it yields nothing, one row gives the reason."""
    statement = STATEMENTS[number]
    unmet = next((each for each in statement.requirements if not each.is_met(study)), None)
    rows = [] if unmet else list(measure(study))
    if not rows:
        required = unmet.description if unmet else "an integer channel on which sum-product can run"
        row = Criterion("").make_row("", f"This needs {required}.", Measurement.from_value(np.nan))
        rows = [row | {"outcome": ""}]
    labels = {
        "claim": number,
        "statement": statement.title,
        "place": statement.location,
        "chapter": statement.chapter,
    }
    return pd.DataFrame([labels | row | {"reading": study.reading.name} for row in rows])


def compare_with_optimum(chapter: book.Chapter, number: int) -> pd.DataFrame:
    return _collect_rows(Study(chapter), number, COMPARISONS[number])


def get_verdict(rows: pd.DataFrame) -> str:
    """Return the verdict for all the rows of one statement under one reading."""
    if set(rows.claim) == {INFERRED_STATEMENT} and set(rows.role) != {""}:
        return "not claimed"
    tests, controls = (list(rows.outcome[rows.role == role]) for role in ("test", "control"))
    return decide_verdict(tests, controls) if tests or controls else "not tested"


def judge(
    chapter: book.Chapter, number: int, reading: Reading = DEFAULT_READING, *, optimum: pd.DataFrame
) -> pd.DataFrame:
    """Return a statement's rows with its verdict, which also counts its rows in `optimum`."""
    rows = _collect_rows(Study(chapter, reading), number, STATEMENTS[number].measure)
    is_same_case = (optimum.claim == number) & (optimum.reading == reading.name)
    rows["verdict"] = get_verdict(pd.concat([rows, optimum[is_same_case]]))
    return rows.assign(reference=rows.pop("reference"))  # as the last column

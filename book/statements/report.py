"""The result rows as tables, figures and folded evidence."""

import numpy as np
import pandas as pd

from cdid import book

from .judging import BER_STATEMENTS
from .rule import MIN_MSE
from .statement import STATEMENTS

_BADGE_KINDS = {
    "reproduced": "good",
    "passes": "good",
    "partly": "mixed",
    "not reproduced": "bad",
    "fails": "bad",
}
_PLOTTED_COLUMNS = ["claim", "condition", "value", "low", "high", "least", "most", "frames"]


def format_badge(text: str) -> str:
    return book.badge(text, _BADGE_KINDS.get(text, "open"))


def get_verdicts(rows: pd.DataFrame, reading: str = "ours") -> pd.Series:
    return rows[rows.reading == reading].groupby("claim").verdict.first()


def format_measurement(row: pd.Series) -> str:
    interval = row[["value", "low", "high"]]
    if row.low == 0 and (row.high == np.inf or (row.high > 0 and not row.frames)):
        return book.with_interval(*interval, thin=True)
    if row.reference < MIN_MSE:  # the prediction is zero
        return f"unbounded: {book.num(row.value * row.reference, 2)} against 0"
    return book.num(row.value) if row.low == row.high else book.with_interval(*interval, 3)


def format_range(minimum: float, maximum: float) -> str:
    if minimum > 0 and maximum < np.inf:
        return f"{minimum:g} to {maximum:g}"
    return f"at least {minimum:g}" if minimum > 0 else f"at most {maximum:g}"


def select_tests(rows: pd.DataFrame, *numbers: int) -> pd.DataFrame:
    """Return the tests of these statements under our reading."""
    return rows[rows.claim.isin(numbers) & (rows.role == "test") & (rows.reading == "ours")]


def tabulate_tests(tests: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Case": labels,
            "Measured": [format_measurement(row) for _, row in tests.iterrows()],
            "Outcome": tests.outcome.map(format_badge),
        }
    )


def plot_tests(tests: pd.DataFrame, labels: pd.Series) -> tuple[book.Figure, pd.DataFrame]:
    """Draw each test's interval against the range that passes. Return the figure and its data."""
    figure, (axes,) = book.panels(height=1.2 + 0.3 * len(tests))
    positions = np.arange(len(tests))
    has_interval = (tests.high < np.inf).to_numpy()
    right = 1.1 * max([*tests.high[has_interval], 1.3])
    left_ends = tests.least.clip(lower=0)
    widths = tests.most.clip(upper=right) - left_ends
    axes.barh(positions, widths, 0.8, left_ends, color=book.SKY, alpha=0.25, label="passes")
    axes.hlines(positions[has_interval], tests.low[has_interval], tests.high[has_interval], "black")
    axes.plot(tests.value[has_interval], positions[has_interval], "o", color="black")
    for position in positions[~has_interval]:
        axes.text(right / 2, position, "too few errors", ha="center", va="center")
    axes.set(xlim=(0, right), xlabel=tests.quantity.iloc[0], yticks=positions, yticklabels=labels)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    return figure, tests[_PLOTTED_COLUMNS]


def _format_statement_fold(rows: pd.DataFrame) -> str:
    parts = []
    for (quantity, *limits), group in rows.groupby(["quantity", "least", "most"], sort=False):
        table = tabulate_tests(group, "*" + group.role + ":* " + group.condition)
        table["Frames"] = [count or "exact" for count in group.frames]
        table["Outcome"] = group.outcome
        parts += [f"To pass, {quantity} must be {format_range(*limits)}.", book.tabulate(table)]
    first = rows.iloc[0]
    number = f'<span id="evidence-{first.claim}">{first.claim}.</span>'
    return book.fold(f"{number} {first.statement} · {first.place}", *parts)


def format_evidence(rows: pd.DataFrame) -> list[str]:
    """Return a folded table of the verdicts, and a fold with the rows of each statement."""
    verdicts = get_verdicts(rows)
    table = {
        "Statement": [f"{number}. {STATEMENTS[number].title}" for number in verdicts.index],
        "Verdict": [format_badge(verdict) for verdict in verdicts],
        "": [f'<a href="#evidence-{number}">Evidence</a>' for number in verdicts.index],
    }
    measured = rows[(rows.role != "") & (rows.reading == "ours")]
    return [
        book.fold("All statements and their verdicts", book.tabulate(table)),
        *(_format_statement_fold(group) for _, group in measured.groupby("claim")),
    ]


def _find_deciding_row(rows: pd.DataFrame, verdict: str) -> pd.Series:
    """Return a row that leaves the verdict open, or else the test that is nearest to failing."""
    tests = rows[rows.role == ("context" if verdict == "not claimed" else "test")]
    weak_controls = rows[(rows.role == "control") & (rows.outcome != "fails")]
    undecided = pd.concat([weak_controls, tests[tests.outcome == "undecided"]])
    if verdict == "inconclusive" and len(undecided):
        return undecided.iloc[0]
    if (tests.outcome == "fails").any():
        tests = tests[tests.outcome == "fails"]
    excess = np.fmax(tests.least / tests.value.abs(), tests.value / tests.most)
    return tests.iloc[excess.argmax()]


def _format_reason(rows: pd.DataFrame, verdict: str) -> str:
    if verdict == "not tested":
        return book.as_text(rows.condition[rows.role == ""].iloc[0])
    if verdict == "inconclusive" and "test" not in set(rows.role):
        return "No symbol was wrong, so there is nothing to compare. Lower `snr_db`."
    row = _find_deciding_row(rows, verdict)
    reason = (
        f"{row.condition[0].upper()}{row.condition[1:]}: {row.quantity} is "
        f"**{format_measurement(row)}**, and passes if {format_range(row.least, row.most)}."
    )
    if row.role == "control":
        reason = f"The control should fail. {reason}"
    if verdict != "inconclusive":
        return reason
    if row.outcome == "passes":
        return f"{reason} So the tests can tell nothing here."
    return f"{reason} Raise `{STATEMENTS[row.claim].depth_parameter}` to decide."


def tabulate_answer(rows: pd.DataFrame, stored_rows: pd.DataFrame) -> pd.DataFrame:
    """List each statement's deciding value and verdict beside the book's, differences first."""
    verdicts, stored_verdicts = get_verdicts(rows), get_verdicts(stored_rows)
    lines = []
    for number in sorted(verdicts.index, key=lambda n: verdicts[n] == stored_verdicts[n]):
        statement_rows = rows[(rows.claim == number) & (rows.reading == "ours")]
        reason = _format_reason(statement_rows, verdicts[number])
        title = f"**{number}. {STATEMENTS[number].title}.**"
        lines.append(
            {
                "Statement, and its deciding value": f"{title} {reason}",
                "This run": format_badge(verdicts[number]),
                "The book": format_badge(stored_verdicts[number]),
            }
        )
    return pd.DataFrame(lines)


def tabulate_readings(rows: pd.DataFrame) -> pd.DataFrame:
    """List, for each other reading, the statements whose verdict differs from that under ours."""
    default_verdicts = get_verdicts(rows)
    lines = []
    for reading in rows.reading[rows.reading != "ours"].unique():
        verdicts = get_verdicts(rows, reading)
        changes = [
            f"statement {number}: {format_badge(verdicts[number])}"
            for number in BER_STATEMENTS
            if verdicts[number] != default_verdicts[number]
        ]
        is_undecided = verdicts.isin(["inconclusive", "not tested"]).all()
        summary = ", ".join(changes) or ("none was decided" if is_undecided else "none")
        lines.append({"Reading": reading, "Verdicts that change": summary})
    return pd.DataFrame(lines)

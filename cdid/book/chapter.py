"""`start` and `Chapter`: a notebook's parameters, links, tables and numbered figures."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from tqdm import tqdm

import cdid
from cdid.book import budget, catalog, figures, layout, links, markdown, notes, results
from cdid.book.captions import FAST_TYPE2_NOTE, Caption
from cdid.book.parameters import RUN_PARAMETERS, Parameters, find_changes, read_namespace
from cdid.book.value_parsers import format_cli_value

_MARKER_NOTE = "A hollow marker is based on too few errors. An arrow is an upper limit."


class ParameterError(ValueError):
    """A parameter of a chapter is invalid. Jupyter shows the message without a traceback."""

    def _render_traceback_(self) -> list[str]:
        return [f"Invalid parameters: {self}"]


def start(name: str, namespace: dict[str, Any], edition: str | None = None) -> Chapter:
    """Begin a chapter: check the parameters in `namespace`, and put their parsed values back.

    `edition` is the version of cdid that the notebook's text was written for.
    """
    notes.start_notes()
    layout.apply_style()
    is_first_run = not any(isinstance(value, Chapter) for value in namespace.values())
    try:
        with notes.convert_warnings():
            chapter = Chapter(name, read_namespace(name, namespace, is_first_run), edition)
    except (ValueError, TypeError, OSError) as error:
        raise ParameterError(str(error)) from None
    namespace.update(chapter.values)
    if chapter.changed:
        defaults = catalog.get_default_parameters(name)
        settings = [
            f"<code>{key}={escape(format_cli_value(value))}</code> "
            f"(book: {format_cli_value(defaults[key])})"
            for key, value in chapter.changed.items()
        ]
        notes.show_banner(f"<b>This run has</b> {', '.join(settings)}.")
    if edition != cdid.__version__:
        notes.show_note(
            f"This notebook's text was written for cdid {edition or 'before 0.3.0'} and runs on "
            f"{cdid.__version__}, so the checks on its text are skipped."
        )
    return chapter


class Chapter:
    """One run of a chapter. What its methods show is in a changed run's report."""

    def __init__(self, name: str, values: Parameters, edition: str | None) -> None:
        self.name = name
        self.values = values
        self.changed = find_changes(name, values)
        self.otfs = links.make_otfs(values)
        self.config = catalog.read_config(name)
        # Whether this run's tables could be stored, as those of `make sweeps` are.
        storable = {*self.config.varies, "fresh", "parts"}
        self.is_full_sweep = "fresh" in self.changed and self.changed.keys() <= storable
        # Copies share these, so they are changed in place.
        self._differences = set() if edition == cdid.__version__ else {"edition"}
        self._result_names: set[str] = set()
        self._numbers: dict[str, dict[str, int]] = {"Figure": {}, "Table": {}}

    def copy_with(self, changes: Mapping[str, Any]) -> Chapter:
        """Return this run with other values for those of `changes` that it has."""
        chapter = copy.copy(self)
        values = {key: changes.get(key, value) for key, value in self.values.items()}
        chapter.values = Parameters(values)
        chapter.otfs = links.make_otfs(chapter.values)
        return chapter

    # The text

    @property
    def is_default(self) -> bool:
        """Whether this is the run that the text describes."""
        return not (self.changed or self._differences)

    def check(self, function: Callable[[], None]) -> None:
        """Call a function that checks the text, if the text describes this run."""
        if self.is_default:
            with notes.convert_failed_check():
                function()

    note = staticmethod(notes.show_note)
    module = staticmethod(catalog.import_chapter_module)

    def note_edited_code(self) -> None:
        """Say that the code no longer gives a stored result, which makes this a changed run."""
        if "code" not in self._differences:
            notes.show_banner("<b>The code no longer gives a stored result,</b> so it is rerun.")
        self._differences.add("code")

    # Links and sweeps

    @property
    def channels(self) -> dict[str, cdid.Channel]:
        """The fixed channels, by label."""
        return links.make_fixed_channels(self.values)

    @property
    def fading(self) -> cdid.FadingModel:
        """The reader's channel: the paths of `channel_file`, or else the standard channel."""
        return links.make_fading(self.values)

    def rayleigh(self, max_doppler: float, on_grid: bool = False) -> cdid.Rayleigh:
        return links.make_rayleigh(self.values, max_doppler, on_grid)

    @property
    def type2_note(self) -> str:
        """A sentence that says if ``detector("type2")`` is type2-fast."""
        return "" if links.is_exact(self.values, self.otfs) else FAST_TYPE2_NOTE

    def detector(self, name: str) -> Any:
        """Return what to pass for `name` to `cdid.detect` and `cdid.analysis`."""
        if name == "type2" and self.type2_note:
            return links.get_detectors(exact=False)[name]
        return links.CUSTOM_DETECTORS.get(name, name)

    def refusal(self, detector: str, fading: cdid.FadingModel | cdid.Channel) -> str | None:
        """Return why a detector cannot run on this channel, or None if it can."""
        return links.find_refusal(self.values, fading, detector)

    def each[T](self, items: Iterable[T]) -> Iterable[T]:
        """Return the items, with a progress bar if the chapter shows progress."""
        return tqdm(list(items), disable=not self.values["progress"])

    def allocate_frames(
        self, otfs: cdid.OTFS, fading: Any, detectors: Any, seconds: float, **options: Any
    ) -> dict[str, int]:
        """Return each detector's frames for one point: `max_frames`, or its part of `seconds`."""
        return budget.allocate_frames(otfs, fading, detectors, seconds, self.values | options)

    def ber_sweep(
        self,
        otfs: cdid.OTFS,
        fading: cdid.FadingModel | cdid.Channel,
        detectors: Any,
        snr_db: Any,
        seconds: float = 30,
        **options: Any,
    ) -> pd.DataFrame:
        """Call `cdid.ber_sweep` with the chapter's options. Without `max_frames`, fit `seconds`."""
        min_frames = (self.changed | options).get("min_frames") or 0
        values = self.values | options
        return budget.run_sweep(otfs, fading, detectors, snr_db, seconds, values, min_frames)

    # Results

    def results(
        self,
        compute: Callable[..., pd.DataFrame],
        name: str = "",
        ignore: Iterable[str] = (),
        cases: Iterable[tuple[Any, ...]] = ((),),
        example: bool = False,
    ) -> pd.DataFrame:
        """Return and save a table: the stored one if it holds for this run, or a computed one.

        The table is ``compute(chapter, *case)`` over `cases`, where `chapter` has the parameters
        of a part or of the sample. If its first argument has another name, it gets only the case.
        """
        is_fixed = example and not self.is_full_sweep
        defaults = catalog.get_default_parameters(self.name)
        chapter = self.copy_with({key: defaults[key] for key in self.changed}) if is_fixed else self
        job = results.TableJob(chapter, name, compute, list(cases or [()]))
        table = None
        can_use_stored = example or self.changed.keys() <= set(ignore)
        if can_use_stored and "fresh" not in self.changed:
            table = job.load_stored()
        if table is None:
            table = job.run()
        self._result_names.discard(name)  # a cell that is run again writes its table again
        self.save(table, name, is_fixed)
        self._result_names.add(name)
        return table

    def write_file(self, name: str, suffix: str, content: bytes) -> None:
        if self.values["output_dir"] is not None:
            directory = Path(self.values["output_dir"]).expanduser()
            directory.mkdir(parents=True, exist_ok=True)
            (directory / results.get_file_name(self.name, name, suffix)).write_bytes(content)

    def save(self, table: pd.DataFrame, name: str = "", example: bool = False) -> None:
        """Write a table to `output_dir`. The main table has no name, and gets the parameters."""
        # A figure that is named after a table of `results` may show only some of its rows.
        if table.empty or name in self._result_names or (example and self.changed):
            return
        if not (name or self.is_full_sweep):
            skipped = {*table, *RUN_PARAMETERS, "fresh", "parts"}
            if "origin" in table.attrs or self.values.get("parts"):
                skipped.update(self.config.varies)  # these rows were made with other values
            table = table.copy()
            for key, value in self.values.items():
                if key not in skipped:
                    table[key] = format_cli_value(value) if isinstance(value, list) else value
        self.write_file(name, ".csv", results.format_csv(table).encode())

    # Figures and tables. Their `options` are the fields of `Caption`.

    def _assign_number(self, kind: str, name: str) -> str:
        """Return a number such as "Figure 2.1". A cell that is run again keeps its number."""
        index = self._numbers[kind].setdefault(name, len(self._numbers[kind]) + 1)
        return f"{kind} {catalog.get_number_prefix(self.name)}{index}"

    def skip(self, name: str, reason: str, kind: str = "Figure") -> None:
        """Say why a figure or table is missing from this run. The later ones keep their numbers."""
        text = f"*{self._assign_number(kind, name)} is left out.* {markdown.as_text(reason)}"
        markdown.say(text, metadata=notes.make_report_metadata())

    def figure(
        self, figure: Figure, name: str, table: pd.DataFrame | None = None, **options: Any
    ) -> None:
        """Number, show and save a figure and its table."""
        self.slider(lambda _: (figure, table), name, None, **options)

    def slider(
        self, draw: figures.Draw, name: str, control: figures.Control | None, **options: Any
    ) -> None:
        """As `figure`, for ``draw(value)``, which returns a figure, or a figure and its table."""
        caption = Caption(self, name, self._assign_number("Figure", name), **options)
        is_excluded = caption.example and self.changed  # from the report and the files
        if is_excluded and os.environ.get(figures.OUTPUT_VARIABLE) == "report":
            markdown.say(f"*{caption.number} is a fixed example, which the book shows.*")
            return
        values = control.values if control else [0]
        plots, tables = zip(*(figures.draw_position(draw, x) for x in values), strict=True)
        table = pd.concat(tables, ignore_index=True)
        if caption.made_from is None:
            caption.made_from = table
        if not isinstance(caption.data, pd.DataFrame):
            caption.data = control.stack_tables(tables) if control else table
        if control:
            pdf = figures.show_slider(draw, control, list(plots), caption)
        else:
            pdf = figures.show_figure(plots[0], caption)
        if not is_excluded:
            self.save(table, name)
            self.write_file(name, ".pdf", pdf)
            if any(table.get("thin", ())) and not self.is_default:
                self.note(_MARKER_NOTE)  # the book's text explains this, and a report has none

    def table(
        self, table: Any, caption: str, made_from: pd.DataFrame | None = None, **options: Any
    ) -> None:
        """Show a table under its numbered caption, which is Markdown."""
        heading = Caption(
            self, "", self._assign_number("Table", caption), caption, made_from, **options
        )
        _show_table(table, heading, heading.metadata)

    def answer(
        self, rows: Any, caption: str, made_from: pd.DataFrame | None = None, **options: Any
    ) -> None:
        """Show the few values that settle the chapter's question, beside the book's own.

        `rows` is a dict, whose labels must be the same in every run, or a finished DataFrame.
        """
        metadata = notes.make_report_metadata("answer")
        if not isinstance(rows, pd.DataFrame):
            cells = {label: markdown.format_cell(value) for label, value in rows.items()}
            metadata["cdid"]["answer"] = cells  # for `make refresh` to copy
            rows = pd.DataFrame({"": list(cells), "This run": list(cells.values())})
            if not self.is_default and self.config.answer:
                rows["The book"] = [self.config.answer.get(label, "") for label in cells]
        _show_table(rows, Caption(self, "", "The answer", caption, made_from, **options), metadata)


def _show_table(table: Any, caption: Caption, metadata: dict[str, Any]) -> None:
    rows = markdown.tabulate(table)
    details = caption.format_details(markdown.TOO_FEW_ERRORS in rows)
    fold = markdown.fold("How this was made", markdown.as_text(details)) if details else ""
    markdown.say(f"**{caption.number}.** {caption.format_text()}", rows, fold, metadata=metadata)

"""The text around a figure or table: its caption, its fold on how it was made, and downloads."""

import base64
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from cdid.book import catalog, markdown, notes
from cdid.book.parameters import DEPTH_PARAMETERS
from cdid.book.value_parsers import format_cli_value

FAST_TYPE2_NOTE = " Type-II is computed with type2-fast; exact=True uses dense matrices."
_IMPORTANCE_NOTE = "Importance sampling weights its frames, so its counts do not give its rates."
_CURVE_COLUMNS = ("iteration", "max_doppler", "speed", "speed_kmh", "setting", "snr_db")


def make_data_uri(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _format_link(text: str, file_name: str, media_type: str, content: bytes) -> str:
    address = make_data_uri(media_type, content)
    return f'<a download="{escape(file_name)}" type="{media_type}" href="{address}">{text}</a> '


def _format_number(value: Any) -> str:
    return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"


def format_download(table: pd.DataFrame) -> str:
    """Write CSV that plots as it is: curve by curve, and with every digit of a count."""
    if {"detector", "snr_db"} <= set(table):
        text_columns = table.select_dtypes(exclude=["number", "bool"])
        labels = [str(name) for name in text_columns if name != "sampling"]
        numbers = [name for name in _CURVE_COLUMNS if name in table and name not in labels]
        table = table.sort_values(
            labels + numbers,
            key=lambda column: column if column.name in numbers else column.factorize()[0],
        )
    return table.to_csv(index=False, float_format=_format_number, lineterminator="\n")


@dataclass
class Caption:
    """The fields after `number` are the keyword arguments of a chapter's figures and tables."""

    chapter: Any  # the `Chapter`
    name: str  # of its files
    number: str  # such as "Figure 2.1"
    caption: str
    made_from: pd.DataFrame | None = None  # the results behind it
    example: bool = False  # it ignores all parameters
    ignores: Mapping[str, str | None] = frozendict()  # parameter: the chapter that takes it
    details: str = ""  # plain text for the fold
    alt: str = ""
    paper: str | None = None  # the paper's figure to compare it with
    data: Any = None  # the table to download

    @property
    def metadata(self) -> dict[str, Any]:
        return {} if self.example else notes.make_report_metadata()

    def format_text(self) -> str:
        """Append the paper's figure, and the notices on parameters that were ignored."""
        text = self.caption.replace(FAST_TYPE2_NOTE, "")
        if self.paper:
            text += f" Compare {self.paper} of the paper."
        if self.example and self.chapter.changed:
            text += " This is a fixed example, which ignores the parameters."
        for key in filter(self.chapter.changed.__contains__, self.ignores):
            text += f" Note: this ignores {key}."
            if other := self.ignores[key]:
                text += f" The chapter “{catalog.read_title(other)}” takes it."
        return text

    def format_details(self, has_few_errors: bool) -> str:
        """Return the fold's text: the origin of the rows, the solver of Type-II, and advice."""
        rows = pd.DataFrame() if self.made_from is None else self.made_from
        is_type2 = rows.get("detector", pd.Series()).eq("type2")
        if "algorithm" in rows:
            is_fast = any(is_type2 & rows.algorithm.eq("type2-fast"))
        else:
            is_fast = any(is_type2) and not rows.attrs.get("exact", not self.chapter.type2_note)
        text = f"{rows.attrs.get('origin', '')} {self.details}"
        if (is_fast or FAST_TYPE2_NOTE in self.caption) and FAST_TYPE2_NOTE not in text:
            text += FAST_TYPE2_NOTE
        depths = [key for key in DEPTH_PARAMETERS if key in self.chapter.values]
        if has_few_errors and depths and not self.example:
            text += f" Where errors are too few, raise {depths[0]}, or lower the SNR."
        return " ".join(text.split())

    def get_file_name(self, suffix: str, position: str = "") -> str:
        """Return the name of a download, such as ber-figure-6-1-by-iteration-iteration-5.pdf."""
        stem = f"{self.chapter.name} {markdown.make_anchor(self.number)} {self.name} {position}"
        return "-".join(re.findall(r"[\w.-]+", stem.lower())) + suffix

    def format_html(self, pdf: bytes, position: str = "") -> str:
        """Return a figure's caption. `position` names the slider's value that `pdf` shows."""
        pdf_name = self.get_file_name(".pdf", position)
        links = _format_link("Figure (PDF)", pdf_name, "application/pdf", pdf)
        if not self.data.empty:
            csv = format_download(self.data).encode()
            links = _format_link("Data (CSV)", self.get_file_name(".csv"), "text/csv", csv) + links
        details = self.format_details(any(self.data.get("thin", ())))
        if "importance" in set(self.data.get("sampling", ())):
            details += f" {_IMPORTANCE_NOTE}"
        command = ["cdid", "run", self.chapter.name]
        for key, value in ({} if self.example else self.chapter.changed).items():
            command += ["--set", f"{key}={format_cli_value(value)}"]
        return (
            f"<figcaption><p><b>{self.number}.</b> {escape(self.format_text())}</p>"
            f'<div class="cdid-source"><small>{links}</small>'
            f'<details class="cdid-made"><summary>How this was made</summary><p><small>'
            f"{escape(details)} Remake: <code>{escape(shlex.join(command))} -o out</code>"
            "</small></p></details></div></figcaption>"
        )

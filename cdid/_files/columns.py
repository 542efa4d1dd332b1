"""The quantity and unit that a column's name gives, and the numbers in its cells."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import pandas as pd

SI_FACTORS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "Hz": 1, "kHz": 1e3}
GAIN_FORMS = ("gain", "magnitude", "power", "loss", "gain_re")  # in order of precedence
NUMERIC = (*GAIN_FORMS, "gain_im", "phase", "delay", "doppler", "k_factor")
FLAGS = dict.fromkeys(["1", "1.0", "true", "yes"], True)
FLAGS |= dict.fromkeys(["0", "0.0", "false", "no"], False)

_UNITS = {
    "linear": "lin(ear)?|complex|au",
    "W": "m?w|(milli)?watts?",
    "dB": "db[mw]?|decibels?",
    "rad": "rad(ian)?s?",
    "deg": "deg(ree)?s?|°",
    "index": "samples?|bins?|taps?|index|indices|idx",
    "s": "sec(ond)?s?",
    "ms": "(m|milli)s(ec(ond)?s?)?",
    "us": "(u|μ|micro)s(ec(ond)?s?)?",
    "ns": "(n|nano)s(ec(ond)?s?)?",
    "Hz": "hz|hertz",
    "kHz": "khz|kilohertz",
}
_GAIN = "(complex|average|avg)?(path|tap|ray|chan|channel)?(gain|coeff?(icient)?|amp(litude)?|h)s?"
_PART = f"({_GAIN}|a)?({{0}})(part)?|({{0}})(part)?(of)?{_GAIN}"
_ID = "(id|index|idx|no|num|number)?"
_POWER = "(average|avg|mean|relative|received|rx)?(path|tap)?power(gain)?"
_DELAY = "(excess|relative|propagation|time)?(tap)?delay|toa|timeofarrival|arrivaltime|tau|τ"
_LINK = (
    "t|time|snapshot|frame|slot|symbol|reali[sz]ation|trial|run|drop|scenario|user|ue|bs|node|link"
    "|rx|tx|receiver|transmitter|(rx|tx)?ant(enna)?|pol|polari[sz]ation"
)
# Each quantity's spellings, without case or punctuation, and the units that may follow them.
_QUANTITIES = {
    "gain": (f"{_GAIN}|a$", "linear dB"),
    "gain_re": (_PART.format("re|real"), "linear"),
    "gain_im": (_PART.format("im|imag|imaginary"), "linear"),
    "magnitude": (_PART.format("mag|magnitude|abs"), "linear dB"),
    "power": (_POWER, "linear W dB"),
    "loss": ("loss|attenuation", "dB"),
    "phase": (_PART.format("phase|phaseshift|arg") + f"|{_GAIN}angle", "rad deg"),
    "delay": (_DELAY, "index s ms us ns"),
    "normalized_delay": ("norm(ali[sz]ed)?(tap|path)?delay|delays?norm(ali[sz]ed)?", ""),
    "doppler": ("doppler(shift|freq|frequency)?|nu|ν", "index Hz kHz"),
    "k_factor": ("(tap)?(k|kfactor|ric(e|[ie]an)(k|k?factor))(firsttap)?", "linear dB"),
    "line_of_sight": ("(is|has)?los(flag)?|lineofsight|fading(distribution|type)?", ""),
    "valid": ("(is)?(valid|active|enabled)", ""),
    "link": (f"({_LINK})(stamp|step)?{_ID}", "s ms us ns"),
    "geometry": (".*([adz]o[ad]|azimuth|elevation|zenith|distance|length|bounce|cluster).*", ""),
    "label": (f"(tap|unnamed0)?{_ID}$|label|name|title|note|comment|remark|description|about", ""),
}
# For example "40 ns". The imaginary unit is not a unit of measurement.
_UNIT_IN_CELL = r"(?<=\d)\s*([^\W\dijIJ][^\W\d]*|°)$"


@lru_cache(4096)
def parse_name(name: str) -> tuple[str, str]:
    """Return the quantity and the unit in a column's name, each "" if there is none."""
    text = unicodedata.normalize("NFKC", name).casefold().lstrip("#% ")
    # "delay_s" is in seconds, but "delays" and "gain(s)" are plurals.
    text = re.sub(r"(?<!gain)(?<!doppler)[\s_(\[/,-]s[\s)\]]*$", "sec", text)
    # Other symbols stay, because a "?" may be a mu that a code page has lost.
    text = re.sub(r"[\s_()\[\]{}<>|/.,:;=*$#'`\"\u200b-\u201f\ufeff-]", "", text)
    if text == "kfactorfirsttap":  # MATLAB's nrTDLChannel gives it in dB
        return "k_factor", "dB"
    for quantity, (stem, units) in _QUANTITIES.items():
        for unit in ["", *units.split()]:
            # The unit may appear twice: in the header, and below it.
            suffix = f"((in)?({_UNITS[unit]})){{1,2}}" if unit else ""
            if re.fullmatch(f"(path|ray)?({stem})s?{suffix}", text):
                return quantity, unit
    return "", ""


def is_numeric(name: str) -> bool:
    return parse_name(name)[0] in NUMERIC


def count_path_quantities(names: Iterable[str]) -> int:
    """Count how many of gain, delay and Doppler shift the names give."""
    quantities = {parse_name(name)[0] for name in names}
    return len(quantities & {"delay", "doppler"}) + bool(quantities & set(GAIN_FORMS))


class Column:
    """A column of text `cells`, indexed by their location in the file.

    If every non-zero number in it ends in the same unit, that unit is moved to the name.
    """

    def __init__(self, name: str, cells: pd.Series) -> None:
        self.name = name
        self.cells = cells.dropna().astype(str)
        if is_numeric(name):
            numbers = self.cells[self.cells.str.contains("[1-9]|0 *[a-zµμ]")]
            units = numbers.str.extract(_UNIT_IN_CELL)[0]
            if units.nunique(dropna=False) == 1 and parse_name(f"{name} {units.iloc[0]}")[1]:
                self.name = f"{name} {units.iloc[0]}"
                self.cells = self.cells.str.replace(_UNIT_IN_CELL, "", regex=True)
        self.quantity, self.unit = parse_name(self.name)

    def __str__(self) -> str:
        return repr(self.name)

    def make_cell_error(self, row: Any, cause: str) -> ValueError:
        return ValueError(f"{row}, column {self}: {reprlib.repr(self.cells.get(row, ''))} {cause}")

    def parse_cell(self, row: Any) -> complex:
        """Return the value of one cell, or NaN if it is empty."""
        text = unicodedata.normalize("NFKC", self.cells.get(row, "")).casefold()
        if text.startswith("="):
            raise self.make_cell_error(row, "is a formula without a result. Paste it as values.")
        # NumPy puts brackets around a complex number. Around a real one they may mean a minus.
        if re.fullmatch(r"\([^ij]*\)", text):
            raise self.make_cell_error(row, "is ambiguous. Write its sign, without brackets.")
        text = re.sub("[\u2212\u2013]", "-", text.strip("() "))
        text = re.sub(r" *([-+]) *", r"\1", text).replace("+-", "-")
        text = re.sub(r"(?<![^-+])[ij]\*?([\d.]+)$", r"\1j", text)  # j0.5 becomes 0.5j
        text = re.sub(r" ?\*? ?[ij]$", "j", text)
        try:
            return complex(text.replace("_", "?") or "nan")  # Python would read 1_0 as ten
        except ValueError:
            cause = "is not a number such as 1.5 or 0.5-0.2i, in one unit for the whole column"
            raise self.make_cell_error(row, cause) from None

"""What the chapters share: parameters, figures, sliders and stored results.

This serves the book's notebooks. Other programs need only `cdid` and `cdid.analysis`.
"""

# ruff: noqa: F401
lazy from matplotlib.figure import Figure

lazy from cdid.book.catalog import EXAMPLE_CHANNEL, FRAME_TIMES
lazy from cdid.book.chapter import Chapter, start
lazy from cdid.book.figures import Control
lazy from cdid.book.layout import label, legend, panels, style
lazy from cdid.book.links import PROAKIS_C
lazy from cdid.book.markdown import as_text, badge, fold, num, say, tabulate, with_interval
lazy from cdid.book.notes import pin
lazy from cdid.book.results import stored_results, stored_sample
lazy from cdid.plot import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, ber_curve

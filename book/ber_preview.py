"""Draw the README's picture from the stored BER table: ``python book/ber_preview.py``."""

from pathlib import Path

import pandas as pd

from cdid import book, plot_ber
from cdid.book.layout import apply_style

PICTURE = Path(__file__).with_name("ber-preview.png")
DETECTORS = ["type1", "type2", "type2-damped", "mfb"]


def select_points() -> pd.DataFrame:
    rows = book.stored_results("ber").query("channel == 'random' & iteration == 5 & snr_db >= 12")
    return pd.concat([rows[rows.detector == name] for name in DETECTORS])


def draw_preview() -> None:
    apply_style()
    figure, panels = book.panels(2, height=3.7, sharey=True)
    cases = select_points().groupby("max_doppler")
    for axes, level, (k, rows) in zip(panels, ["low", "high"], cases, strict=True):
        plot_ber(rows, axes).set(title=rf"{level} Doppler, $k_{{\max}}$ = {k:g}", ylim=(1e-6, 0.1))
        axes.label_outer()
    book.legend(figure)
    # A test compares this metadata with the stored table, to detect an outdated picture.
    metadata = {"Description": select_points().to_csv(index=False)}
    figure.savefig(PICTURE, dpi=130, metadata=metadata)


if __name__ == "__main__":
    draw_preview()

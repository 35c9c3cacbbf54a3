"""The data sets that come with lapdsl. sets/CREDITS.md gives their sources in full."""

from pathlib import Path

_PAPER = "of Hassell Sweatman, Wake, Pleasants, McLean and Sheppard (2013), CC BY"

CREDITS = {
    "sim1": f"A simulated study: Table 3 {_PAPER}",
    "sim2": f"A simulated study: Table 4 {_PAPER}",
    "h19": f"H19 methylation by parity: Table 5 {_PAPER}",
    "engel": "Food expenditure of Belgian households: Engel (1857), from Koenker and Bassett (1982), public domain",
    "stackloss": "Ammonia lost by a nitric acid plant: Brownlee (1965), public domain",
    "penguins": "Palmer penguins: Gorman and Palmer Station LTER, published by Horst, Hill and Gorman, CC0",
}

CONTENTS = {
    "sim1": "40 rows: methylation `y`, and `treatment`, high or low.",
    "sim2": "40 rows: methylation `y`, and `treatment`, high or low.",
    "h19": "41 rows: methylation at `CpG9` and `CpG13` as proportions, and the mother's `parity`.",
    "engel": "235 households: yearly `income`, and `foodexp` spent on food, in francs.",
    "stackloss": "21 days: `stack.loss`, and the plant's `Air.Flow`, `Water.Temp` and `Acid.Conc.`",
    "penguins": (
        "344 birds, a few with gaps: `species`, `island`, `sex`, `year`, `bill_length_mm`, `bill_depth_mm`, "
        "`flipper_length_mm` and `body_mass_g`."
    ),
}


def bundled_path(name: str) -> Path:
    """The CSV file of the bundled set of this name."""
    return Path(__file__).with_name("sets") / f"{name}.csv"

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


def bundled_path(name: str) -> Path:
    return Path(__file__).with_name("sets") / f"{name}.csv"

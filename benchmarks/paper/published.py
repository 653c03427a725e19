"""The rejection rates that the paper's four tables print."""

from benchmarks.paper.methods import AW_AIPW, CADR, DR_XKTE, KTE, PUBLISHED

REPLICATIONS = 200
SIZES = range(100, 501, 50)
ALWAYS = (1.0,) * len(SIZES)

_BY_SCENARIO: dict[tuple[str, int], dict[str, dict[str, float]]] = {
    ("ihdp", 908): {
        PUBLISHED: {"II": 1.0, "III": 1.0, "IV": 1.0},
        CADR: {"II": 1.0, "III": 0.075, "IV": 0.085},
        AW_AIPW: {"II": 1.0, "III": 0.07, "IV": 0.045},
    },
    ("dsprites", 1000): {
        PUBLISHED: {"I": 0.04, "IV": 1.0},
        CADR: {"I": 0.19, "IV": 0.19},
        AW_AIPW: {"I": 0.10, "IV": 0.10},
    },
}
_BY_SIZE: dict[tuple[str, str], dict[str, tuple[float, ...]]] = {
    ("iid", "I"): {
        PUBLISHED: (0.085, 0.040, 0.090, 0.085, 0.050, 0.080, 0.085, 0.070, 0.065),
        DR_XKTE: (0.085, 0.105, 0.050, 0.045, 0.075, 0.065, 0.055, 0.075, 0.055),
        KTE: (0.050, 0.010, 0.025, 0.055, 0.055, 0.070, 0.040, 0.025, 0.040),
    },
    ("iid", "II"): {PUBLISHED: ALWAYS, DR_XKTE: ALWAYS, KTE: ALWAYS},
    ("adaptive", "I"): {
        PUBLISHED: (0.140, 0.125, 0.125, 0.120, 0.145, 0.115, 0.065, 0.095, 0.060),
        DR_XKTE: (0.165, 0.150, 0.125, 0.100, 0.080, 0.090, 0.105, 0.095, 0.075),
        KTE: (0.065, 0.055, 0.055, 0.035, 0.040, 0.045, 0.060, 0.035, 0.035),
    },
    ("adaptive", "II"): {
        PUBLISHED: (0.885, 0.945, 0.950, 0.955, 0.990, 0.995, 1.000, 1.000, 1.000),
        DR_XKTE: (0.960, 1.000, 0.985, 0.995, 1.000, 1.000, 1.000, 1.000, 1.000),
        KTE: (0.260, 0.200, 0.220, 0.180, 0.155, 0.225, 0.145, 0.190, 0.245),
    },
}


def published_rate(group: str, scenario: str, size: int, test: str) -> float | None:
    """The paper's rate for one cell, or None where it has none."""
    if rates := _BY_SIZE.get((group, scenario), {}).get(test):
        return dict(zip(SIZES, rates, strict=True)).get(size)
    return _BY_SCENARIO.get((group, size), {}).get(test, {}).get(scenario)

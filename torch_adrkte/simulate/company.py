"""A shop's experiment, as its warehouse would hold it: for the demo, tests and benchmarks."""

from typing import Any

import numpy as np
import pandas as pd

ARMS = ("control", "banner", "checkout", "legacy", "ranker")
START, N_DAYS, ADDED, RETIRED = np.datetime64("2026-03-02"), 28, 7, 18
COUNTRIES, DEVICES, PAGES = (
    ("DE", "FR", "UK", "US"),
    ("desktop", "mobile"),
    ("cart", "home", "search"),
)
KEYWORDS: dict[str, Any] = {
    "metrics": ["revenue", "latency_ms", "exit_page"],
    "action": ["arm"],
    "propensity": [f"p_{arm}" for arm in ARMS],
    "control": "control",
    "unit": "user",
    "time": "time",
    "by": ["device", "country"],
    "higher_is_better": ["revenue"],
    "lower_is_better": ["latency_ms"],
}


def as_flags(keywords: dict[str, Any]) -> list[str]:
    """Keywords of ``analyze``, as the command takes them."""
    flags = []
    for keyword, value in keywords.items():
        flags += [f"--{keyword.replace('_', '-')}", *([value] if isinstance(value, str) else value)]
    return flags


def company_log(
    n_users: int, rows_per_user: int = 10, effect: float = 1.0, rng: Any = None
) -> pd.DataFrame:
    """Users keep their arm. "ranker" is added after a week, and "legacy" is retired later.

    With an ``effect`` of 1, "checkout" makes mobile users buy twice as often, "ranker" makes 5% of
    requests four times as slow, and "banner" moves a tenth of exits to the cart.
    """
    random = np.random.default_rng(rng)
    arrival = np.sort(random.uniform(0, N_DAYS, n_users))
    on_offer = np.ones((n_users, len(ARMS)))
    on_offer[arrival < ADDED, ARMS.index("ranker")] = 0
    on_offer[arrival >= RETIRED, ARMS.index("legacy")] = 0
    chances = on_offer / on_offer.sum(axis=1, keepdims=True)
    users = pd.DataFrame(chances, columns=KEYWORDS["propensity"]).assign(
        arm=np.take(
            ARMS, (random.random((n_users, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        ),
        device=random.choice(DEVICES, n_users, p=[0.4, 0.6]),
        country=random.choice(COUNTRIES, n_users, p=[0.2, 0.15, 0.25, 0.4]),
    )
    keenness, slowness = random.lognormal(0, [[0.4], [0.2]], (2, n_users))

    later = random.integers(n_users, size=n_users * (rows_per_user - 1))
    user = np.concatenate([np.arange(n_users), later])
    day = np.concatenate([arrival, random.uniform(arrival[later], N_DAYS)])
    rows, n_rows = users.iloc[user], len(user)
    arm, chance = rows["arm"].to_numpy(), random.random((3, n_rows))
    is_helped = (arm == "checkout") & (rows["device"] == "mobile")
    buys = chance[0] < 0.1 * keenness[user] * (1 + effect * is_helped)
    is_slow = chance[1] < 0.05 * effect * (arm == "ranker")
    pages = random.choice(PAGES, n_rows, p=[0.2, 0.45, 0.35])
    log = rows.assign(
        time=START + (day * 86_400).astype("timedelta64[s]"),
        user=[f"u{number}" for number in user],
        revenue=(buys * random.lognormal(3.2, 0.6, n_rows)).round(2),
        latency_ms=(slowness[user] * random.lognormal(5.2, 0.45, n_rows) * (1 + 3 * is_slow)).round(
            1
        ),
        exit_page=np.where(chance[2] < 0.1 * effect * (arm == "banner"), "cart", pages),
    )
    leading = ["time", "user", "device", "country", "arm", *KEYWORDS["metrics"]]
    return log[[*leading, *KEYWORDS["propensity"]]].sort_values(
        "time", kind="stable", ignore_index=True
    )

"""A bandit's log, ways to save it in partitions, and a comparison of two answers."""

import numpy as np
import pandas as pd
import pytest

KEYWORDS = {"metrics": "y", "action": "arm", "propensity": ["p_new", "p_old"], "time": "time"}
CHAPTER, N_ROWS = 2000, 12_000


def bandit(n_rows=N_ROWS, *, shift=0.0, spread=1.0, seed=0):
    """Every 100 rounds, the arm that leads so far gets four fifths of the traffic."""
    rng = np.random.default_rng(seed)
    x, noise, draws = rng.normal(size=n_rows), rng.normal(size=n_rows), rng.random(n_rows)
    old, new = x + noise, x + shift + spread * noise
    chance, is_new, sums = np.empty(n_rows), np.empty(n_rows, bool), np.zeros(2)
    for rows in np.array_split(np.arange(n_rows), max(n_rows // 100, 1)):
        chance[rows] = 0.8 if sums[0] > sums[1] else 0.2
        is_new[rows] = draws[rows] < chance[rows]
        sums += [
            (new * is_new)[rows].sum() / chance[rows[0]],
            (old * ~is_new)[rows].sum() / (1 - chance[rows[0]]),
        ]
    return pd.DataFrame(
        {
            "time": np.datetime64("2026-03-02", "s") + np.arange(n_rows) * 60,
            "x": x.round(4),
            "country": rng.choice(["de", "fr", "us"], n_rows),
            "arm": np.where(is_new, "new", "old"),
            "p_new": chance,
            "p_old": (1 - chance).round(1),
            "y": np.where(is_new, new, old).round(4),
        }
    )


def save_parts(frame, folder, count=7, suffix="parquet"):
    """In files of uneven lengths, which no chapter's ends match."""
    folder.mkdir(parents=True, exist_ok=True)
    edges = (np.linspace(0, 1, count + 1) ** 1.3 * len(frame)).astype(int)
    for place in range(count):
        save(frame[edges[place] : edges[place + 1]], folder / f"part-{place}.{suffix}")
    return folder


def save(frame, path):
    (frame.to_parquet if path.suffix == ".parquet" else frame.to_csv)(path, index=False)
    return path


def assert_same(first, second, where="answer"):
    """Two scorecards, but for their notes and the places of rows in files."""
    first, second = (x.to_dict() if hasattr(x, "to_dict") else x for x in (first, second))
    if isinstance(first, dict):
        assert first.keys() == second.keys(), where
        for key in first.keys() - {"notes", "line", "file"}:
            assert_same(first[key], second[key], f"{where}.{key}")
    elif isinstance(first, list):
        assert len(first) == len(second), where
        for place, pair in enumerate(zip(first, second, strict=True)):
            assert_same(*pair, f"{where}[{place}]")
    elif isinstance(first, float):
        assert first == pytest.approx(second, rel=1e-6, abs=1e-300), where
    else:
        assert first == second, where


def is_in_chapters(scorecard):
    return any("chapters of" in note for note in scorecard.to_dict()["notes"])

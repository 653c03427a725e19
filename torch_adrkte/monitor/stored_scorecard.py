"""How format version 3 stores a scorecard. As in schema.py, these names are promised for ever.

It holds the fitted tables and the prior's weights, and not the rules that made them. The features
are, in order: each table's rows; the products of each two tables' first rows, unless the columns
are categories; and ``mixing`` times the kernel's features. ``centre`` is taken from the last two.
"""

from typing import Any

import torch

from torch_adrkte.core.columns import Columns
from torch_adrkte.core.dictionary import Dictionary
from torch_adrkte.core.features import FeatureMap
from torch_adrkte.core.mixture import Mixture
from torch_adrkte.core.ranks import Feature, RankTable
from torch_adrkte.core.scaling import Scaling
from torch_adrkte.monitor.scorecard import Scorecard

SUMS = ("total", "variance", "renewed_at", "unexplained")
DICTIONARY = ("mixing", "centre", "dimensions")
PRIOR = ("features", "members", "precisions", "freedom", "log_weights", "n_named", "dimensions")


def scorecard_tree(scorecard: Scorecard) -> dict[str, Any]:
    """All of a scorecard but the kernel's features."""
    columns = scorecard.dictionary.columns
    return {
        "sums": {name: getattr(scorecard, name) for name in SUMS},
        "dictionary": {name: getattr(scorecard.dictionary, name) for name in DICTIONARY},
        "prior": {name: getattr(scorecard.mixture, name) for name in PRIOR},
        "columns": {
            "centre": columns.scaling and columns.scaling.centre,
            "are_categories": columns.are_categories,
            "tables": [
                {"column": column, "edges": table.edges, "values": table.values}
                for column, table in columns.tables.items()
            ],
        },
    }


def read_scorecard(tree: dict[str, Any], features: FeatureMap) -> Scorecard:
    """The scorecard that :func:`scorecard_tree` was given, if these were its kernel's features."""
    dictionary = Dictionary(_columns(tree["columns"]), features, **tree["dictionary"])
    scorecard = Scorecard(features, dictionary, Mixture(**tree["prior"]), **tree["sums"])
    if not len(dictionary) == len(scorecard.total) == len(scorecard.variance):
        raise ValueError("the sums are not one for each feature")
    return scorecard


def _columns(tree: dict[str, Any]) -> Columns:
    centre = tree["centre"]
    scaling = None if centre is None else Scaling(centre, torch.float64)
    # The prior is stored whole, so of the features' descriptions only their number is read.
    blank = Feature("stored", 0.0)
    tables = {
        each["column"]: RankTable(each["edges"], each["values"], [blank] * len(each["values"]), [])
        for each in tree["tables"]
    }
    return Columns(scaling, tables, tree["are_categories"])

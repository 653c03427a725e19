"""How format version 3 stores the features' sums. These names too are promised for ever.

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
from torch_adrkte.monitor.feature_sums import FeatureSums

SUMS = ("total", "variance", "renewed_at", "unexplained")
DICTIONARY = ("mixing", "centre", "dimensions")
PRIOR = ("features", "members", "precisions", "freedom", "log_weights", "n_named", "dimensions")


def sums_tree(sums: FeatureSums) -> dict[str, Any]:
    """All of them but the kernel's features."""
    columns = sums.dictionary.columns
    return {
        "sums": {name: getattr(sums, name) for name in SUMS},
        "dictionary": {name: getattr(sums.dictionary, name) for name in DICTIONARY},
        "prior": {name: getattr(sums.mixture, name) for name in PRIOR},
        "columns": {
            "centre": columns.scaling and columns.scaling.centre,
            "are_categories": columns.are_categories,
            "tables": [
                {"column": column, "edges": table.edges, "values": table.values}
                for column, table in columns.tables.items()
            ],
        },
    }


def read_sums(tree: dict[str, Any], features: FeatureMap) -> FeatureSums:
    """The sums that :func:`sums_tree` was given, if these were its kernel's features."""
    dictionary = Dictionary(_columns(tree["columns"]), features, **tree["dictionary"])
    sums = FeatureSums(features, dictionary, Mixture(**tree["prior"]), **tree["sums"])
    if not len(dictionary) == len(sums.total) == len(sums.variance):
        raise ValueError("the sums are not one for each feature")
    return sums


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

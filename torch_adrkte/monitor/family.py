"""Every other arm against a control: one pair's state for each, under one level.

Each of the m pairs has alpha / m. By Ville's inequality for each pair and Bonferroni's over them,
the chance of ever rejecting any true null is at most alpha, however the pairs depend on each
other. That needs m fixed before the data, so a family never gains an arm.

Format version 4 has the entries "alpha", "n_rows", "pairs" and "source". Each pair is laid out as
in version 1 or 3, without "source". There is no "units": the command finds first rows in the file.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from torch_adrkte._version import __version__
from torch_adrkte.data.labels import Label, matcher, sorted_labels
from torch_adrkte.data.settings import Settings
from torch_adrkte.monitor.plan import Plan, read_plan
from torch_adrkte.monitor.schema import FAMILY_VERSION, Tree, decoding, read_state, state_tree
from torch_adrkte.monitor.state import State
from torch_adrkte.monitor.storage import read_tree, write_tree


@dataclass(frozen=True, eq=False)
class Family:
    """The pairs after the first ``n_rows`` rows of a log. Each has the control as ``arms[1]``."""

    alpha: float
    pairs: tuple[State, ...]
    n_rows: int = 0

    @classmethod
    def against(
        cls, control: Label, labels: Sequence[Label], floor: float, alpha: float, witness: str
    ) -> "Family":
        """Before the first round. ``labels`` is every arm that the experiment will ever have."""
        arms = [arm for arm in sorted_labels(labels) if arm != control]
        level = alpha / len(arms)
        plans = (read_plan((a, control), labels, floor, level, Settings(), witness) for a in arms)
        return cls(alpha, tuple(map(State, plans)))

    @property
    def plan(self) -> Plan:
        """The first pair's, from which the others' differ only in ``arms[0]``."""
        return self.pairs[0].plan

    @property
    def control(self) -> Label:
        return self.plan.arms[1]

    def spelt_as(self, labels: Sequence[Label]) -> "Family":
        """With these names, if they are its own but for case and the like.

        Until an arm is first drawn, only its column's header names it.
        """
        match, old = matcher(labels), self.plan.labels or ()
        new = tuple(arm if (found := match(str(arm))) is None else found for arm in old)
        if set(new) != set(labels) or len(old) != len(labels):
            return self
        names, pairs = dict(zip(old, new, strict=True)), []
        for pair in self.pairs:
            arms = names[pair.plan.arms[0]], names[self.control]
            pairs.append(replace(pair, plan=replace(pair.plan, arms=arms, labels=new)))
        return replace(self, pairs=tuple(pairs))


def save_family(path: Path, family: Family, source: Tree) -> None:
    """Write all pairs in one step, so that they always stand at the same row."""
    tree = {
        "written_by": __version__,
        "alpha": family.alpha,
        "n_rows": family.n_rows,
        "pairs": [state_tree(pair) for pair in family.pairs],
        "source": source,
    }
    write_tree(path, tree, FAMILY_VERSION)


def load_pair_or_family(path: Path) -> tuple[State | Family, Tree | None]:
    """Read a state of any version, and its source."""
    with decoding(path):
        tree, version = read_tree(path)
        if version != FAMILY_VERSION:
            return read_state(tree, Settings(), version), tree["source"]
        pairs = tuple(read_state(pair, Settings()) for pair in tree["pairs"])
        if len(pairs) < 2 or len(pairs) + 1 != len(pairs[0].plan.labels or ()):
            raise ValueError("the pairs are not one for each arm")
        return Family(tree["alpha"], pairs, tree["n_rows"]), tree["source"]

"""The omnibus test of a long log. Each chapter's witness starts from the earlier ones' evidence.

A chapter's regression is its own, so its evidence needs no other chapter. Workers therefore sum
that side by side, and then score the chapters side by side, each from the sum of those before it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, groupby
from typing import NamedTuple

import torch
from torch import Tensor

from torch_adrkte.core.adaptive import AdaptiveScorer, Evidence
from torch_adrkte.core.basis import Basis
from torch_adrkte.core.dictionary import Dictionary
from torch_adrkte.core.scores import Scores, spread_of, variance_sums
from torch_adrkte.core.workspace import BYTES_PER_SQUARE, Workspace
from torch_adrkte.devices import move
from torch_adrkte.inference.comparison import Pair
from torch_adrkte.inference.omnibus import (
    MATURITY,
    OmnibusResult,
    omnibus_results,
    omnibus_scan,
    omnibus_scorer,
)
from torch_adrkte.inference.stepwise import BURN_IN, weigh_rounds
from torch_adrkte.progress import track
from torch_adrkte.streaming.chapters import Chapter
from torch_adrkte.streaming.passes import Door, Opened, Passes, added

CHAPTERS_PER_WORKER = 4
"""In a wave. The evidence before each of a wave's chapters is held at once."""

Past = dict[Pair, Evidence]


class Leg(NamedTuple):
    """What one chapter gives each pair."""

    evidence: Past
    """After it."""
    scored: dict[Pair, Tensor]
    """The sums of the weights, of the weighted scores, and :func:`variance_sums`."""


@dataclass(frozen=True, eq=False)
class Runner:
    """Scans a chapter. ``lengths`` are the rounds that each pair has in the whole log."""

    door: Door
    dictionary: Dictionary
    scorer: AdaptiveScorer
    lengths: Mapping[Pair, int]

    def __call__(self, task: tuple[Chapter, Past]) -> Leg:
        return self.door.run(partial(self._scan_all, task[1]), False, task[0])

    def _scan_all(self, past: Past, opened: Opened) -> Leg:
        leg = Leg(dict(past), {})
        for workspace, group in opened.shared(list(self.lengths)):
            for _, alike in groupby(sorted(group, key=self.lengths.__getitem__), self.lengths.get):
                for pairs in workspace.batches(list(alike), len(self.dictionary)):
                    evidence, scored = self._scan(workspace, pairs, past)
                    for place, pair in enumerate(pairs):
                        own = (each[place : place + 1].cpu().clone() for each in evidence)
                        leg.evidence[pair] = Evidence._make(own)
                        leg.scored[pair] = scored[:, place].cpu().clone()
        return leg

    def _scan(self, workspace: Workspace, pairs: list[Pair], past: Past) -> tuple[Evidence, Tensor]:
        scorer = replace(self.scorer, n_rounds=self.lengths[pairs[0]])
        scan = omnibus_scan(workspace, pairs, self.dictionary, scorer)
        earlier = _stacked([past[pair] for pair in pairs], scan.weights.device)
        # How far to trust the regression is learnt anew with it.
        blank = torch.zeros_like(earlier.size)
        evidence, along = scan.run(earlier._replace(agreement=blank, size=blank))
        _, gap, difference, _ = (each[:, 0, BURN_IN:] for each in along)
        rounds = earlier.counts[:, 0, 1] + torch.arange(BURN_IN, len(scan.contrast)).to(blank)
        scores, _, weights = weigh_rounds(scan, along, BURN_IN, rounds / scorer.n_rounds, MATURITY)
        variances = variance_sums(scan.contrast[BURN_IN:], weights, scores, gap, difference)
        totals = torch.stack([weights.sum(dim=1), torch.linalg.vecdot(weights, scores)])
        return evidence, torch.cat([totals, variances])


def relay_tests(passes: Passes, lengths: Mapping[Pair, int]) -> dict[Pair, OmnibusResult]:
    """The results of these pairs. Their witnesses and typical rounds are those of the sample."""
    if not lengths:
        return {}
    workspace, pairs = passes.workspace, list(lengths)
    (dictionary, examples), scorer = workspace.dictionary, omnibus_scorer(workspace)
    wave = 1 if passes.workers.count == 1 else CHAPTERS_PER_WORKER * passes.workers.count
    workspace.settings.check_memory(
        BYTES_PER_SQUARE * len(dictionary) ** 2 * len(pairs) * (1 + wave / 2),
        f"Keeping the sums of {len(pairs):,} pairs",
        "Compare the arms with one control, or use fewer workers",
    )
    runner = Runner(passes.door, _without_rows(dictionary), scorer, lengths)
    start = dict.fromkeys(pairs, Evidence.blank(len(dictionary)))
    leg = Leg(start, {})
    for each in track(_legs(passes, runner, start, wave), "Testing", len(passes.chapters)):
        leg = Leg(each.evidence, added(leg.scored, each.scored))

    results, device = {}, workspace.experiment.device
    for pair in pairs:
        evidence, sums = _stacked([leg.evidence[pair]], device), move(leg.scored[pair], device)
        own = replace(scorer, n_rounds=lengths[pair])
        spread = spread_of(sums[2:], own.final(evidence)[0][0, 0] @ examples)
        # All rounds as one, which has their weight and their mean score.
        weight, mean = sums[:1], (sums[1:2] / sums[:1]).nan_to_num()
        scored = Scores(weight.new_zeros(1, dtype=torch.int64), mean, mean, mean, weight, spread)
        overlap = evidence.counts[:, 0, 2, 0]
        (results[pair],) = omnibus_results(workspace, [pair], own, evidence, [scored], overlap)
    return results


def _legs(passes: Passes, runner: Runner, start: Past, wave: int) -> Iterator[Leg]:
    past = start
    for first in range(0, len(passes.chapters), wave):
        chapters = passes.chapters[first : first + wave]
        # The last one's evidence comes with its scores. So a lone worker scans each chapter once.
        alone = passes.workers.map(runner, [(each, start) for each in chapters[:-1]])
        pasts = accumulate((each.evidence for each in alone), added, initial=past)
        for leg in passes.workers.map(runner, list(zip(chapters, pasts, strict=True))):
            past = leg.evidence
            yield leg


def _stacked(evidence: Sequence[Evidence], device: torch.device) -> Evidence:
    return Evidence._make(move(torch.cat(parts), device) for parts in zip(*evidence, strict=True))


def _without_rows(dictionary: Dictionary) -> Dictionary:
    """Its landmarks are all that the features need of the sample, so no more is sent."""
    basis = dictionary.kernel
    assert isinstance(basis, Basis)
    variable = basis.space.variable
    one_row = replace(variable, source=variable.stored(slice(0, 1)).clone(), index=None)
    space = replace(basis.space, variable=one_row, _distances=[])
    return replace(dictionary, kernel=replace(basis, space=space))

"""The paper's experiments: which designs, at which sizes, under which tests."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from benchmarks.paper import methods
from torch_adrkte.simulate import (
    IHDP,
    Agent,
    Design,
    DSprites,
    Environment,
    EpsilonGreedy,
    ExploreThenCommit,
    Logistic,
    RandomLinear,
    Synthetic,
)

SCENARIOS = ("I", "II", "III", "IV")
MODELS = ("cosine", "linear", "sigmoidal")
TEXT_NOISE = 0.5**0.5
# The epsilon-greedy table comes from the authors' experiment_adaptive_rebuttal.ipynb (b0f5836).
NOTEBOOK_MODEL = partial(Synthetic, base="sigmoidal", noise=0.5)
NOTEBOOK_AGENT = EpsilonGreedy(epsilon=0.5, floor=0.005, decay=0.25)


@dataclass(frozen=True)
class Scale:
    """How much to run. The defaults are the paper's, but for the curves' few sizes."""

    replications: int = 200
    commit_replications: int = 500
    curve_sizes: Sequence[int] = (100, 200)
    table_sizes: Sequence[int] = tuple(range(100, 501, 50))
    histogram_size: int = 900
    commit_size: int = 700
    ihdp_size: int = 908
    dsprites_size: int = 1000


QUICK = Scale(
    replications=2,
    commit_replications=5,
    curve_sizes=(80,),
    table_sizes=(100,),
    histogram_size=100,
    commit_size=100,
    ihdp_size=100,
    dsprites_size=60,
)


@dataclass(frozen=True)
class Experiment:
    """One study, with one checkpoint. ``name`` is the group's, then a hyphen and the part's."""

    name: str
    designs: dict[str, Design]
    sizes: Sequence[int]
    tests: methods.Tests
    replications: int

    @property
    def group(self) -> str:
        return self.name.partition("-")[0]


GROUPS = ("commit", "ihdp", "dsprites", "iid", "adaptive", *MODELS)


def experiments(scale: Scale, ihdp: Path | None, dsprites: Path | None) -> Iterator[Experiment]:
    """All the experiments, tables first. Those on IHDP need its file."""
    greedy, text_greedy = EpsilonGreedy(), EpsilonGreedy.from_paper_text()

    def experiment(
        name: str,
        environment: Callable[..., Environment],
        scenarios: Sequence[str],
        sizes: Sequence[int],
        tests: methods.Tests = methods.AS_IN_CODE,
        agent: Agent = greedy,
    ) -> Experiment:
        # A log's seed comes from its design's name, so this keeps the experiments independent.
        designs = {
            f"{name} {each}": Design(environment(scenario=each), agent) for each in scenarios
        }
        return Experiment(name, designs, sizes, tests, scale.replications)

    as_in_text = partial(experiment, tests=methods.AS_IN_TEXT, agent=text_greedy)
    agent = ExploreThenCommit(n_explore=15, epsilon=1e-3, contextual=True)
    commit = experiment(
        "commit",
        lambda scenario: RandomLinear(),
        ["I"],
        [scale.commit_size],
        methods.UNDER_COMMITMENT,
        agent,
    )
    yield replace(commit, replications=scale.commit_replications)

    if ihdp is not None:
        children, sizes = partial(IHDP, ihdp), [scale.ihdp_size]
        yield experiment("ihdp", children, SCENARIOS, sizes)
        yield as_in_text("ihdp-text", partial(children, noise=TEXT_NOISE), SCENARIOS, sizes)

    hearts = ["I", "IV"], [scale.dsprites_size]
    yield experiment("dsprites", partial(DSprites, path=dsprites), *hearts)
    yield as_in_text("dsprites-text", partial(DSprites.from_paper_text, path=dsprites), *hearts)

    quiet = partial(Synthetic, base="sigmoidal", noise=0.1)
    by_size = ["I", "II"], scale.table_sizes
    yield experiment("iid", quiet, *by_size, methods.AGAINST_IID, Logistic())
    yield experiment("adaptive", NOTEBOOK_MODEL, *by_size, methods.AS_IN_NOTEBOOK, NOTEBOOK_AGENT)

    curves: dict[str, Callable[..., Environment]] = {
        model: partial(Synthetic, base=model) for model in MODELS
    }
    if ihdp is not None:
        curves["ihdp"] = partial(IHDP, ihdp)
    for model, environment in curves.items():
        # IHDP's curves end at the size of its table, and take that point from there.
        is_ihdp = model == "ihdp"
        sizes = [size for size in scale.curve_sizes if not is_ihdp or size < scale.ihdp_size]
        null_sizes = sizes if is_ihdp else [*sizes, scale.histogram_size]
        if sizes:
            yield experiment(f"{model}-null", environment, ["I"], null_sizes, methods.KERNEL_TESTS)
            yield experiment(f"{model}-power", environment, SCENARIOS[1:], sizes)

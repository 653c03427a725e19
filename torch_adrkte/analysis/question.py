"""What was asked of a log, and which arms and metrics that names."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from torch_adrkte.checks import check_choice, check_fraction, check_positive
from torch_adrkte.data.labels import Label, fold, sorted_labels
from torch_adrkte.data.settings import APPROXIMATIONS
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.comparison import ADJUSTMENTS, METHODS
from torch_adrkte.readers import LogFile
from torch_adrkte.readers.request import suggest
from torch_adrkte.text import all_quoted, quoted

MOST_ARMS_FOR_ALL_PAIRS = 200
LEVEL_RANGE = (1e-4, 0.5)


class Question(NamedTuple):
    """What to compare and how, as the flags of ``adr-kte test`` say it. Arms are as typed."""

    arms: Sequence[Any] | None
    control: Any
    alpha: float
    method: str
    adjustment: str
    backend: str
    device: str
    weighting: str = "unit"
    approximation: str = "auto"
    memory_budget: int | None = None
    quantiles: Sequence[float] | None = None
    higher_is_better: Sequence[str] | None = None
    lower_is_better: Sequence[str] | None = None

    def check(self) -> None:
        """Refuse what the command's own parser would."""
        check_choice(self.method, "method", METHODS)
        check_choice(self.adjustment, "adjustment", tuple(ADJUSTMENTS))
        check_choice(self.approximation, "approximation", APPROXIMATIONS)
        if self.memory_budget is not None:
            check_positive(self.memory_budget, "memory_budget")
        check_fraction(self.alpha, "alpha")
        if not LEVEL_RANGE[0] <= self.alpha <= LEVEL_RANGE[1]:
            raise InputError("alpha must lie between {} and {}.".format(*LEVEL_RANGE))
        for level in self.quantiles or ():
            check_fraction(level, "Each of quantiles")
        if self.arms is not None and (self.control is not None or len(self.arms) != 2):
            raise InputError("Pass two arms, or one control, and not both.", argument="arms")


class Pairing(NamedTuple):
    """The pairs to compare: one, or every arm against a control, or else all."""

    pair: tuple[Label, Label] | None
    control: Label | None

    def size(self, n_arms: int) -> int:
        if self.pair is not None:
            return 1
        return n_arms * (n_arms - 1) // 2 if self.control is None else n_arms - 1


def choose_family(log: LogFile, question: Question) -> Pairing:
    """Of one pair, the second arm is the control."""
    if question.arms is not None:
        first, second = (log.find_label(typed, "--arms") for typed in question.arms)
        return Pairing((first, second), second)
    control = None if question.control is None else log.find_label(question.control, "--control")
    if len(log.labels) == 2:
        # A matrix's own order of labels must not turn the comparison round.
        first, second = sorted_labels(log.labels)
        pair = (first, second) if control == second else (second, first)
        return Pairing(pair, pair[1])
    if control is None and len(log.labels) > MOST_ARMS_FOR_ALL_PAIRS:
        raise InputError(
            f"The log has {len(log.labels):,} arms, and all pairs are compared for at most "
            f"{MOST_ARMS_FOR_ALL_PAIRS}. Name a --control or two --arms, or check that --action "
            "names the column of arms."
        )
    return Pairing(None, control)


def preferences(logs: Sequence[LogFile], question: Question) -> list[int]:
    """For each metric: 1 if higher is better, -1 if lower is, and 0 if the user did not say."""
    names, found = [", ".join(log._subjects) for log in logs], [0] * len(logs)
    asked = {1: question.higher_is_better, -1: question.lower_is_better}
    for sign, flag in ((1, "--higher-is-better"), (-1, "--lower-is-better")):
        for typed in asked[sign] or ():
            places = [at for at, name in enumerate(names) if name == typed] or [
                at for at, name in enumerate(names) if fold(name) == fold(typed)
            ]
            if not places:
                raise InputError(
                    f"{flag} names {quoted(typed)}, which is not a metric.{suggest(typed, names)} "
                    f"The metrics are {all_quoted(names)}."
                )
            if (Y := logs[places[0]].Y).dtype.kind == "O" or Y[0].size > 1:
                raise InputError(f"{flag} names {quoted(typed)}, which is not one number a row.")
            if found[places[0]] == -sign:
                raise InputError(f"Higher and lower cannot both be better for {quoted(typed)}.")
            found[places[0]] = sign
    return found

"""Match a batch's arms with their probabilities, and hold those to the floor."""

from typing import Any

import torch
from torch import Tensor

from torch_adrkte.data.actions import Label, plain_label, read_actions, show_labels
from torch_adrkte.data.arrays import as_tensor, first_row, is_frame
from torch_adrkte.data.assignment import check_range, sums_to_one, two_arm_table
from torch_adrkte.data.headers import column_labels
from torch_adrkte.exceptions import InputError
from torch_adrkte.monitor.plan import Plan, check_among
from torch_adrkte.monitor.stretch import Draws
from torch_adrkte.policies import Chosen, Function, Logged, Matrix
from torch_adrkte.policies.policy import Policy

Labels = tuple[Label, ...]


def read_draws(A: Any, propensity: Any, plan: Plan) -> tuple[Draws, Labels | None]:
    """A batch's draws, and the labels of all arms where they are now known."""
    try:
        return _read(A, propensity, plan)
    except InputError as error:
        # The shared checks know the probabilities by the name that the other tests give them.
        error.args = (str(error).replace("pi_matrix", "propensity"),)
        raise


def _read(A: Any, propensity: Any, plan: Plan) -> tuple[Draws, Labels | None]:
    policy = _as_policy(propensity, len(A), plan)
    logged = policy._logged(len(A)).to("cpu", torch.float64)
    check_range(logged)
    labels, learnt = plan.labels, plan.labels
    if policy.labels is not None:
        labels = tuple(map(plain_label, policy.labels))
    elif not isinstance(policy, Chosen):
        labels = _headers(propensity, plan) or labels
        if labels is None:
            labels = _sorted_labels(A, logged, plan)
            learnt = labels if len(labels) > 2 else None
        if isinstance(policy, Logged) and logged.ndim == 1 and labels[-1] != plan.arms[0]:
            raise InputError(
                f"propensity could be the probability of arm {plan.arms[0]!r}, as a bare column is "
                f"here, or of arm {labels[-1]!r}, as in the other tests. Say whose it is, last, in "
                "policies.Logged(p, labels=[...])."
            )
    if labels is not None:
        check_among(plan.arms, labels)

    actions, known = read_actions(A, labels)
    places = [known.index(arm) if arm in known else -1 for arm in plan.arms]
    drawn = actions == torch.tensor(places, device="cpu")[:, None]
    if isinstance(policy, Chosen) and (labels is None or len(labels) > 2):
        # Whatever is not the drawn arm's must cover the floors of the pair's other arms.
        others = (1 - logged) / (~drawn).sum(dim=0)
        _check_floor(torch.where(drawn, logged, others), drawn, plan)
        chosen, least = logged, logged.new_full(drawn.shape, plan.lowest)
    else:
        table = _table(logged, actions, known, isinstance(policy, Chosen))
        chosen, least = table.gather(1, actions[:, None])[:, 0], table.T[places]
        _check_floor(least, torch.ones_like(drawn), plan)
    if (row := first_row(chosen <= 0)) is not None:
        raise InputError(
            f"A holds arm {known[int(actions[row])]!r} at row {row}, but propensity says that it "
            "was drawn with probability 0. Check that the probabilities belong to these rounds."
        )
    return Draws(drawn, chosen, least), learnt


def _as_policy(propensity: Any, n_rounds: int, plan: Plan) -> Policy:
    if isinstance(propensity, Policy):
        return propensity
    if callable(propensity):
        return Function(propensity)
    if propensity is None:
        raise InputError("propensity is None. Pass the probabilities that arms were drawn with.")
    values = as_tensor(propensity, "propensity").detach()
    if values.ndim < 2 or values.shape[1:] == (1,):
        if plan.labels is not None and len(plan.labels) > 2:
            raise InputError(_one_for_many(plan.labels))
        return Logged(values, labels=plan.arms[::-1])
    is_square = values.shape == (n_rounds, n_rounds) and n_rounds > 2
    # A batch may happen to have as many rounds as there are arms.
    if is_square and plan.labels is not None:
        is_square = len(plan.labels) == 2
    elif is_square:
        is_square = not is_frame(propensity) and not bool(sums_to_one(values).all())
    return Matrix(values) if is_square or values.ndim > 2 else Logged(values)


def _headers(propensity: Any, plan: Plan) -> Labels | None:
    """A frame's headers, where they are the arms' labels."""
    frame = propensity.probabilities if isinstance(propensity, Logged) else propensity
    if not is_frame(frame) or len(frame.columns) < 2:
        return None
    arms = list(plan.labels or plan.arms)
    if plan.labels is None and all(isinstance(arm, int) for arm in arms):
        numbers = {int(header) for header in map(str, frame.columns) if header.isdecimal()}
        arms += sorted(numbers - set(arms))
    return column_labels(frame, arms)


def _sorted_labels(A: Any, logged: Tensor, plan: Plan) -> Labels:
    """The arms in the order of the columns, where this batch leaves no doubt about it."""
    n_arms = 2 if logged.ndim == 1 else logged.shape[1]
    found = {*plan.arms, *read_actions(A)[1]} if n_arms > 2 else set(plan.arms)
    try:
        if len(found) == n_arms:
            return tuple(sorted(found))  # type: ignore[type-var]
    except TypeError:
        pass
    raise InputError(
        f"propensity has {n_arms} columns, and the arms seen ({show_labels(list(found))}) do not "
        "tell whose each is. List every arm in column order, as Monitor(labels=[...])."
    )


def _table(logged: Tensor, actions: Tensor, labels: Labels, is_chosen: bool) -> Tensor:
    """Every arm's probability, ``(n, K)``."""
    if logged.ndim == 2:
        if logged.shape[1] != len(labels):
            raise InputError(
                f"propensity has {logged.shape[1]} columns for {len(labels)} arms "
                f"({show_labels(labels)}). Give one column per arm."
            )
        return logged
    if len(labels) > 2:
        raise InputError(_one_for_many(labels))
    return two_arm_table(logged, actions, is_chosen)


def _one_for_many(labels: Labels) -> str:
    return (
        f"propensity holds one probability a round, which suits two arms, but there are "
        f"{len(labels)} ({show_labels(labels)}). Give every arm's probability, or wrap the drawn "
        "arm's as policies.Chosen(p)."
    )


def _check_floor(most: Tensor, is_exact: Tensor, plan: Plan) -> None:
    """Refuse a round in which an arm's probability, at ``most`` ``(2, n)``, is under the floor."""
    row = first_row((most < plan.lowest).T)
    if row is None:
        return
    arm = int(most[:, row].argmin())
    size = f"{'' if is_exact[arm, row] else 'at most '}{float(most[arm, row]):.6g}"
    raise InputError(
        f"propensity gives arm {plan.arms[arm]!r} probability {size} at row {row}, under the floor "
        f"of {plan.min_propensity:g} that min_propensity declares. None of these rounds was used. "
        "Check the probabilities, or replay the whole log in a new monitor with a lower floor."
    )

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit, ndtr
from scipy.stats import norm

from torch_adrkte import simulate
from torch_adrkte.simulate.batched import chance_of_being_best, raise_to_floor

PLAYERS = [
    (simulate.EpsilonGreedy(), 2),
    (simulate.EpsilonGreedy(), 4),
    (simulate.Thompson(), 2),
    (simulate.Thompson(), 4),
    (simulate.ExploreThenCommit(), 2),
    (simulate.ExploreThenCommit(epsilon=0.2), 4),
    (simulate.ExploreThenCommit(contextual=True), 2),
    (simulate.Logistic(), 2),
    (simulate.Uniform(), 2),
    (simulate.Uniform(), 4),
]
every_agent = pytest.mark.parametrize(("agent", "n_arms"), PLAYERS, ids=str)


def all_arms(probabilities, n_arms):
    return np.stack([1 - probabilities, probabilities], -1) if n_arms == 2 else probabilities


@every_agent
@pytest.mark.parametrize("n_rounds", [1, 4, 53])
def test_the_matrix_holds_probabilities_with_the_log_on_its_diagonal(agent, n_arms, n_rounds):
    log = simulate.run(simulate.Synthetic(n_arms=n_arms), agent, n_rounds, rng=0)
    matrix, rounds = all_arms(log.pi_matrix(), n_arms), np.arange(n_rounds)
    assert matrix.shape == (n_rounds, n_rounds, n_arms)
    assert matrix.min() > 0
    np.testing.assert_allclose(matrix.sum(-1), 1)
    np.testing.assert_array_equal(matrix[rounds, rounds], all_arms(log.propensity, n_arms))
    np.testing.assert_array_equal(matrix[rounds, rounds, log.A], log.chosen_propensity)


@every_agent
def test_arms_are_drawn_with_the_logged_probabilities(agent, n_arms):
    # Rounded outcomes make arms tie often, and short runs dwell on the first rounds.
    environment = simulate.Synthetic(n_arms=n_arms, threshold=1.0)
    logs = [simulate.run(environment, agent, 40, rng=seed) for seed in range(200)]
    probabilities = np.concatenate([all_arms(log.propensity, n_arms) for log in logs])
    drawn = np.eye(n_arms)[np.concatenate([log.A for log in logs])]
    for weights in (np.ones_like(probabilities), probabilities, 1 / probabilities):
        excess = (weights * (drawn - probabilities)).sum(0)
        variance = (weights**2 * probabilities * (1 - probabilities)).sum(0)
        assert np.abs(excess / np.sqrt(variance)).max() < 4


@every_agent
def test_an_agent_reads_neither_undrawn_arms_nor_the_future(agent, n_arms):
    rounds = simulate.Synthetic(n_arms=n_arms).draw(60, np.random.default_rng(0))
    first = agent.play(rounds.X, rounds.rewards, np.random.default_rng(1))
    seen = np.eye(n_arms, dtype=bool)[first.A] & (np.arange(60) < 30)[:, None]
    second = agent.play(rounds.X, np.where(seen, rounds.rewards, 99), np.random.default_rng(1))
    np.testing.assert_array_equal(first.A[:31], second.A[:31])
    np.testing.assert_array_equal(first.propensity[:31], second.propensity[:31])


@pytest.mark.parametrize("n_arms", [2, 3])
@pytest.mark.parametrize(
    ("agent", "constants"),
    [
        (simulate.EpsilonGreedy(), (0.5, 0.2, 0.5)),
        (simulate.EpsilonGreedy.from_paper_text(), (0.2, 0.05, 0.99)),
    ],
)
def test_epsilon_greedy_matches_direct_solves(agent, constants, n_arms):
    log = simulate.run(simulate.Synthetic(n_arms=n_arms), agent, 400, rng=2)
    features = np.column_stack([np.ones(400), log.X])
    start, floor, decay = constants
    for t, row in enumerate(all_arms(log.pi_matrix(), n_arms)):
        predictions = np.zeros((400, n_arms))
        for arm in set(log.A[:t]):
            past = np.flatnonzero(log.A[:t] == arm)
            gram = features[past].T @ features[past] + np.diag([0] + 5 * [0.01])
            predictions[:, arm] = features @ np.linalg.solve(gram, features[past].T @ log.Y[past])
        best = predictions == predictions.max(1, keepdims=True)
        epsilon = max(floor, start / (t + 1) ** decay)
        np.testing.assert_allclose(
            row, epsilon / n_arms + (1 - epsilon) * best / best.sum(1, keepdims=True)
        )


def test_epsilon_greedy_needs_no_context():
    rewards = np.tile([1.0, 2.0], (200, 1))
    decisions = simulate.EpsilonGreedy().play(None, rewards, np.random.default_rng(0))
    assert decisions.propensity[[0, -1]] == pytest.approx([0.5, 0.9])


def test_two_arm_thompson_follows_its_formula():
    log = simulate.run(
        simulate.Synthetic(scenario="II", effect=0.3), simulate.Thompson(), 200, rng=0
    )
    expected = [0.5]
    for start in range(20, 200, 20):
        Y, A = log.Y[:start], log.A[:start]
        n0, n1 = (A == 0).sum() + 1, (A == 1).sum() + 1
        gap = Y[A == 1].sum() / n1 - Y[A == 0].sum() / n0
        expected.append(np.clip(ndtr(gap / np.sqrt(Y.var() * (1 / n0 + 1 / n1))), 0.05, 0.95))
    np.testing.assert_allclose(log.propensity, np.repeat(expected, 20))


def test_thompson_stays_uniform_until_rewards_differ():
    log = simulate.run(simulate.Clicks(rates=(0, 0, 0)), simulate.Thompson(), 50, rng=0)
    assert (log.propensity == 1 / 3).all()


@pytest.mark.parametrize("seed", range(5))
def test_chance_of_being_best_matches_adaptive_quadrature(seed):
    rng = np.random.default_rng(seed)
    means, scales = rng.normal(0, 0.2, 6), np.exp(rng.uniform(-4, 0, 6))

    def integrand(z, arm):
        others = np.delete(ndtr((means[arm] + scales[arm] * z - means) / scales), arm)
        return norm.pdf(z) * others.prod()

    expected = [quad(integrand, -7, 7, (arm,), epsabs=1e-5, limit=200)[0] for arm in range(6)]
    np.testing.assert_allclose(chance_of_being_best(means, scales), expected, atol=1e-3)


def test_the_floor_holds_for_arms_that_rescaling_pushes_under_it():
    raised = raise_to_floor(np.array([0.0, 0.6, 0.105, 0.295]), 0.1)
    np.testing.assert_allclose(raised, [0.1, 0.8 * 0.6 / 0.895, 0.1, 0.8 * 0.295 / 0.895])


@pytest.mark.parametrize(("effect", "expected"), [(9, 0.99), (-9, 0.01)])
def test_commitment_goes_to_the_better_arm(effect, expected):
    environment = simulate.Synthetic(scenario="II", effect=effect)
    log = simulate.run(environment, simulate.ExploreThenCommit(epsilon=0.01), 40, rng=0)
    np.testing.assert_allclose(log.propensity, [0.5] * 15 + [expected] * 25)


def test_contextual_commitment_splits_contexts_by_a_half_space():
    agent = simulate.ExploreThenCommit(contextual=True)
    X = np.random.default_rng(0).standard_normal((30, 5))
    late = agent.play(np.vstack([X, 3 * X, -X]), np.ones((90, 2)), np.random.default_rng(1))
    original, stretched, mirrored = late.snapshots[1].reshape(3, 30)
    assert set(original) == {0.05, 0.95}
    np.testing.assert_array_equal(original, stretched)
    np.testing.assert_allclose(original + mirrored, 1)


def test_logistic_is_the_papers_fixed_policy():
    log = simulate.run(simulate.Synthetic(), simulate.Logistic(), 20, rng=0)
    np.testing.assert_allclose(log.propensity, expit(log.X @ np.arange(1, 6) / 10))

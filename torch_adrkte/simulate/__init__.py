"""Simulated adaptive experiments: any environment with any agent.

>>> log = run(Synthetic(scenario="III"), EpsilonGreedy(), 500, rng=0)
>>> log.Y.shape, log.X.shape, log.propensity.shape
((500,), (500, 5), (500,))
"""

from torch_adrkte.simulate.batched import ExploreThenCommit, Logistic, Thompson, Uniform
from torch_adrkte.simulate.dsprites import DSprites
from torch_adrkte.simulate.greedy import EpsilonGreedy
from torch_adrkte.simulate.ihdp import IHDP
from torch_adrkte.simulate.log import Design, Log, run
from torch_adrkte.simulate.protocols import Agent, Decisions, Environment, Rounds
from torch_adrkte.simulate.synthetic import Clicks, EqualMarginals, RandomLinear, Synthetic

__all__ = [
    "IHDP",
    "Agent",
    "Clicks",
    "DSprites",
    "Decisions",
    "Design",
    "Environment",
    "EpsilonGreedy",
    "EqualMarginals",
    "ExploreThenCommit",
    "Log",
    "Logistic",
    "RandomLinear",
    "Rounds",
    "Synthetic",
    "Thompson",
    "Uniform",
    "run",
]

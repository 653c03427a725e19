"""Check that the installed package runs a test on its compiled CPU kernel."""

import torch_adrkte
from torch_adrkte import simulate

log = simulate.run(
    simulate.Synthetic(scenario="III", effect=0.7), simulate.EpsilonGreedy(), 1000, rng=0
)
result = torch_adrkte.adr_kte(log.Y, log.X, log.A, log.pi_matrix(), backend="dense")
print(result)
assert result.backend.endswith("native-cpu"), result.backend
assert result.pvalue < 0.05, result.pvalue

"""Level, power and sample size by simulation."""

from torch_adrkte.studies.adapters import on_log
from torch_adrkte.studies.rates import Cell, Study
from torch_adrkte.studies.replicates import replicate_seed
from torch_adrkte.studies.runner import run_study
from torch_adrkte.studies.sample_size import SampleSize, required_sample_size

__all__ = [
    "Cell",
    "SampleSize",
    "Study",
    "on_log",
    "replicate_seed",
    "required_sample_size",
    "run_study",
]

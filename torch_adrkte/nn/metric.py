"""A test over all the batches of an evaluation loop."""

from collections.abc import Callable
from inspect import signature
from typing import Any, NoReturn

import torch
from torch import Tensor, nn

from torch_adrkte.data.experiment import check_rounds
from torch_adrkte.data.rows import count_rows
from torch_adrkte.data.settings import Settings
from torch_adrkte.data.variable import Reader
from torch_adrkte.exceptions import InputError
from torch_adrkte.inference.omnibus import omnibus_kte
from torch_adrkte.nn.joining import copied, copied_design, joined, joined_design

ENCODERS = {"Y": "outcome_encoder", "X": "context_encoder"}


class KTEMetric(nn.Module):
    """Collects an evaluation loop's batches, and tests them as one log.

    The batches must come in time order, and must not have been trained on. One alone may be short
    or lack an arm. Nothing is shared between processes, and nothing enters ``state_dict``.

    Parameters
    ----------
    test : callable
        :func:`omnibus_kte`, or another test of two arms, such as :func:`adr_kte`.
    **options
        The test's. An encoder runs in :meth:`update`, so only its embeddings are kept.

    Examples
    --------
    >>> metric = KTEMetric()
    >>> for Y, X, A, propensity in loader:  # doctest: +SKIP
    ...     metric.update(model(Y), X, A, propensity)
    >>> metric.compute()["pvalue"]  # doctest: +SKIP
    """

    def __init__(self, test: Callable[..., Any] = omnibus_kte, **options: Any) -> None:
        super().__init__()
        if "unit" in options:
            raise InputError("unit has an id for each row, so pass it to update.", argument="unit")
        try:
            signature(test).bind(*[None] * 4, **options)
        except TypeError as error:
            raise InputError(
                "KTEMetric needs a test of (Y, X, A, pi_matrix), such as omnibus_kte, and options "
                f"that it takes: {error}."
            ) from error
        self._settings = Settings.among(options)
        self.test, self.options = test, options
        self.reset()

    def update(self, Y: Any, X: Any, A: Any, pi_matrix: Any, unit: Any = None) -> None:
        """Keep a copy of the next rounds, without gradients, on the device where they are.

        The arguments are :func:`adr_kte`'s, but ``pi_matrix`` cannot be a matrix or a function.
        Only lengths are checked here. An error of :meth:`compute` counts rows from the first batch.
        """
        check_rounds(A, pi_matrix, Y=Y, X=X, unit=unit)
        if n_rounds := count_rows(A, "A"):
            batch = {"Y": self._kept(Y, "Y"), "X": self._kept(X, "X"), "A": copied(A, "A")}
            batch |= {"pi_matrix": copied_design(pi_matrix, n_rounds), "unit": copied(unit, "unit")}
            self._batches.append(batch)
            self._result = None

    def forward(self, *batch: Any, **named: Any) -> NoReturn:
        """Refuse to be called, since one batch is too little for a test.

        :meta private:
        """
        raise TypeError("KTEMetric has no value for one batch. Call update, and then compute.")

    def compute(self) -> dict[str, Tensor]:
        """The ``"statistic"`` and ``"pvalue"`` of the rounds since a reset, as 0-d tensors."""
        result = self.result()
        return {
            name: torch.tensor(getattr(result, name), dtype=torch.float64)
            for name in ("statistic", "pvalue")
        }

    def result(self) -> Any:
        """The test's whole result on those rounds."""
        if not self._batches:
            raise InputError("The metric holds no rounds. Call update before compute.")
        if self._result is None:
            parts = {name: [batch[name] for batch in self._batches] for name in self._batches[0]}
            Y, X, A, unit = (joined(parts[name], name) for name in ("Y", "X", "A", "unit"))
            options = {name: v for name, v in self.options.items() if name not in ENCODERS.values()}
            options |= {} if unit is None else {"unit": unit}
            self._result = self.test(Y, X, A, joined_design(parts["pi_matrix"]), **options)
        return self._result

    def reset(self) -> None:
        """Forget every round."""
        self._batches: list[dict[str, Any]] = []
        self._result = None

    def _kept(self, values: Any, name: str) -> Any:
        encoder = getattr(self._settings, ENCODERS[name])
        if values is None or encoder is None:
            return copied(values, name)
        return Reader(name, encoder, self._settings.batch_size)(values).source

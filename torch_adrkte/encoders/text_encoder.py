"""The encoder of text."""

from typing import Any

from torch_adrkte.devices import Device
from torch_adrkte.encoders.batching import BUILTIN, BatchedEncoder, ModelName
from torch_adrkte.encoders.hub import ModelError, load_pretrained
from torch_adrkte.encoders.language_model import LanguageModel
from torch_adrkte.encoders.ngrams import HashedNgrams
from torch_adrkte.exceptions import ExperimentWarning, InputError, warn
from torch_adrkte.text import quoted

AUTOMATIC = "auto"
DEFAULT_MODEL = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"


class Text(BatchedEncoder):
    """Turn strings of any length into rows of numbers.

    Call it on a sequence of strings. An empty string is a text like any other, and nothing is cut
    off a long one. Anything that is not a string raises an error with its row.

    Parameters
    ----------
    name : str, path-like or None
        ``"auto"`` is a pretrained sentence model, which is downloaded once. Where that cannot be
        had, it warns and becomes ``"builtin"``. That, or None, needs no download, and counts runs
        of characters and words. Anything else is a text model on the Hugging Face Hub, or a folder
        that holds one. Models need the ``pretrained`` extra.
    device : torch.device or str, optional
        Where a model runs. By default, on a CUDA GPU if there is one.
    batch_size : int
        How many texts are held at once.

    Attributes
    ----------
    name : str
        The encoder that is in use: ``"builtin"``, or the model's name.

    Examples
    --------
    >>> omnibus_kte(replies, X, A, pi_matrix, outcome_encoder=Text())  # doctest: +SKIP
    """

    _noun = "texts"

    def __init__(
        self, name: ModelName = AUTOMATIC, *, device: Device = None, batch_size: int = 256
    ) -> None:
        super().__init__(DEFAULT_MODEL if name == AUTOMATIC else name, device, batch_size)
        if self.name != BUILTIN:
            try:
                self._embedder = load_pretrained(LanguageModel, self.name, self.device)
            except ModelError as error:
                if name != AUTOMATIC:
                    raise
                warn(
                    f"Texts are compared by their wording, not their meaning. {error}",
                    ExperimentWarning,
                )
                self.name, self._source = BUILTIN, None
        if self.name == BUILTIN:
            self._embedder = HashedNgrams()

    def _read(self, item: Any) -> str:
        if not isinstance(item, str):
            raise InputError(
                f"{quoted(item)} is not a string. Convert it, and give '' where there is no text."
            )
        try:
            item.encode()
        except UnicodeEncodeError as error:
            raise InputError(
                f"Character {error.start + 1:,} is not valid Unicode. Read the text again in its "
                "true encoding."
            ) from error
        return str(item)

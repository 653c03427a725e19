"""Ready encoders of images and text, for any test's ``outcome_encoder`` or ``context_encoder``.

Each is a fixed map of one item to one row of numbers, so it keeps a test's level.
"""

from torch_adrkte.encoders.image_encoder import Images
from torch_adrkte.encoders.text_encoder import Text

__all__ = ["Images", "Text"]

"""Linear terms of a Gaussian kernel, for wide outcomes whose directions outnumber the landmarks.

About a centre c, the envelope ``exp(-|y - c|^2 / 2 l^2)`` and its products with ``(y - c)_j / l``
start the kernel's Taylor series, and are orthonormal in its space. So they join the landmarks
without changing the kernel: a witness still has its norm, and is still bounded.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from torch_adrkte.core.space import Space
from torch_adrkte.kernels import Gaussian, Sum

MOST_TANGENTS = 1024


@dataclass(frozen=True, eq=False)
class Tangents:
    """Each Gaussian's envelope, and for each dimension a unit mix of the Gaussians' terms."""

    centre: Tensor
    rates: Tensor
    """``(S,)``: -1 / 2 l^2 for each Gaussian."""
    heights: Tensor
    """``(S,)``: its share of the mix, over l."""

    @classmethod
    def of(cls, space: Space) -> "Tangents | None":
        """Those about the sample's mean; None unless the kernel and the width allow them."""
        parts = space.kernel.parts if isinstance(space.kernel, Sum) else (space.kernel,)
        is_plain = all(
            type(part) is Gaussian and isinstance(part.length_scale, float) for part in parts
        )
        if not is_plain or space.variable.width > MOST_TANGENTS:
            return None
        points = space.points(space.sample).detach().double()
        # The mean of the nearer half, which no outlier can move.
        lengths = points.norm(dim=1)
        centre = points[lengths <= lengths.median()].mean(dim=0)
        scales = points.new_tensor(space.kernel.length_scales)
        rates = -0.5 / scales.square()
        typical = (points - centre).square().sum(dim=1).median()
        mix = torch.softmax(2 * (rates * typical - scales.log()), dim=0).sqrt()
        return cls(centre, rates, mix / scales)

    def __len__(self) -> int:
        return len(self.rates) + len(self.centre)

    def __call__(self, points: Tensor) -> Tensor:
        """The ``(n, S + d)`` values at ``n`` points that are ready for the kernel."""
        offsets = points.double() - self.centre
        envelopes = (offsets.square().sum(dim=1, keepdim=True) * self.rates).exp()
        return torch.cat([envelopes, offsets * (envelopes @ self.heights)[:, None]], dim=1)

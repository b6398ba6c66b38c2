"""Training for as long as it helps on examples that it does not see."""

import copy
from collections.abc import Callable

import torch
from torch import Tensor, nn

EVERY = 15  # updates between two looks at the held-out loss
PATIENCE = 3  # looks without progress. The rate is halved at each, and then training ends.
PROGRESS = 0.003  # the share by which the loss must fall


def train(
    module: nn.Module,
    loss: Callable[[], Tensor],
    held_out: Callable[[], Tensor],
    *,
    most: int,
    rate: float,
    decay: float,
    every: int = EVERY,
    patience: int = PATIENCE,
) -> int:
    """Take AdamW steps on `loss`, keep the weights with the best `held_out` loss, and return their number of updates.

    Those may be the weights that it began with.
    """
    optimiser = torch.optim.AdamW(module.parameters(), rate, weight_decay=decay, fused=True)
    with torch.no_grad():
        best, kept, updates, misses = float(held_out()), copy.deepcopy(module.state_dict()), 0, 0
    for update in range(1, most + 1):
        optimiser.zero_grad()
        torch.autograd.backward(loss())
        nn.utils.clip_grad_norm_(module.parameters(), 1.0)
        optimiser.step()
        if update % every and update < most:
            continue
        with torch.no_grad():
            current = float(held_out())
        misses = 0 if current < (1 - PROGRESS) * best else misses + 1
        if current < best:
            best, kept, updates = current, copy.deepcopy(module.state_dict()), update
        if misses == patience:
            break
        optimiser.param_groups[0]["lr"] /= 2 if misses else 1
    module.load_state_dict(kept)
    return updates

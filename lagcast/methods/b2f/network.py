"""The paper's three networks. Shapes use B cells, N nodes, M rows to refine in each cell and H hidden units."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch_geometric.nn import GCNConv
from torch_geometric.nn.conv.gcn_conv import gcn_norm

from lagcast.methods.b2f.panel import CLOCK, Scaling

HIDDEN, HIDDEN_ON_A_GPU, NODE_HEAD = 16, 64, 4
ROLL = 5  # the paper's l


class Parts(NamedTuple):
    """The paper's ablations, and the seed. With no sequences and no history, it is a plain feed-forward network."""

    graph: bool = True
    sequences: bool = True
    history: bool = True
    seed: int = 0


def squash(change: Tensor) -> Tensor:
    """Revisions of a percent and of a hundredfold both come out of order 1."""
    return torch.asinh(10 * change) / 2


class _BatchedConvolution(GCNConv):
    """Given a sparse adjacency, a whole batch takes one product. That is thrice as quick as a message on each edge."""

    def message_and_aggregate(self, adj_t: Tensor, x: Tensor) -> Tensor:
        by_node = x.transpose(0, 1)
        return (adj_t @ by_node.flatten(1)).view(by_node.shape).transpose(0, 1)


class SequenceEncoder(nn.Module):
    """BSeqEnc: a GRU step and a graph convolution for each release, and a small head on each node for the next."""

    mean: Tensor
    deviation: Tensor
    edges: Tensor
    weights: Tensor
    adjacency: Tensor

    def __init__(self, scaling: Scaling, pairs: Tensor, width: int = HIDDEN) -> None:
        super().__init__()
        nodes = len(scaling.mean)
        self.start = nn.Parameter(torch.zeros(nodes, width))
        self.cell = nn.GRUCell(2 + CLOCK, width)
        self.convolution = _BatchedConvolution(width, width, normalize=False)
        self.gate = nn.Parameter(torch.full((width,), -1.5))
        self.head_in = nn.Parameter(torch.randn(1, width, NODE_HEAD).repeat(nodes, 1, 1) / width**0.5)
        self.head_out = nn.Parameter(torch.zeros(nodes, NODE_HEAD))
        edges, weights = gcn_norm(torch.cat([pairs, pairs.flip(0)], dim=1), num_nodes=nodes)
        constants = {"mean": scaling.mean, "deviation": scaling.deviation, "weights": weights}
        for name, constant in constants.items():
            self.register_buffer(name, torch.as_tensor(constant, dtype=torch.float32), persistent=False)
        self.register_buffer("edges", edges, persistent=False)
        adjacency = torch.sparse_coo_tensor(edges, self.weights, (nodes, nodes), check_invariants=True)
        self.register_buffer("adjacency", adjacency.coalesce(), persistent=False)
        self.has_graph = pairs.numel() > 0

    def step(self, state: Tensor, value: Tensor, change: Tensor, clock: Tensor) -> Tensor:
        """Equation 1. `value` is (B, N); where it is NaN, the node keeps its state."""
        own = torch.stack([(value - self.mean) / self.deviation, squash(change)], dim=-1).nan_to_num()
        inputs = torch.cat([own, clock[:, None].expand(-1, value.shape[1], -1)], dim=-1)
        updated = self.cell(inputs.flatten(0, 1), state.flatten(0, 1)).view_as(state)
        if self.has_graph:
            updated = updated.lerp(self.convolution(updated, self.adjacency).tanh(), self.gate.sigmoid())
        return torch.where(value.isnan()[..., None], state, updated)

    def next_change(self, state: Tensor) -> Tensor:
        """(B, N) squashed."""
        return (torch.einsum("bnh,nhf->bnf", state, self.head_in).tanh() * self.head_out).sum(dim=-1)

    @torch.no_grad()
    def _imagined(self, state: Tensor) -> Tensor:
        return torch.sinh(2 * self.next_change(state).clamp(-2.5, 2.5)) / 10

    def pretraining_loss(self, values: Tensor, clocks: Tensor, teacher: bool) -> Tensor:
        """Predict each next release of (R, B, N) sequences: from the true ones, or else from its own predictions."""
        state, previous = self.start.expand(values.shape[1], -1, -1), torch.full_like(values[0], torch.nan)
        fed, states, changes = previous, [state], [values[0] - previous]
        for value, following, clock in zip(values, values[1:], clocks, strict=False):
            shown = value if teacher else torch.where(changes[-1].isnan(), value, fed + self._imagined(state))
            state = self.step(state, shown, shown - fed, clock)
            previous, fed = (torch.where(value.isnan(), old, new) for old, new in ((previous, value), (fed, shown)))
            states.append(state)
            changes.append(following - previous)
        change = torch.cat(changes)
        miss = (self.next_change(torch.cat(states)) - squash(change.nan_to_num()))[~change.isnan()]
        return nn.functional.smooth_l1_loss(miss, 0 * miss, reduction="sum", beta=0.2) / max(len(miss), 1)

    def forward(self, values: Tensor, clocks: Tensor) -> Tensor:
        """(B, N, H) the state after each sequence and `ROLL` imagined releases more. NaN for a node with none."""
        state, previous = self.start.expand(values.shape[1], -1, -1), torch.full_like(values[0], torch.nan)
        for value, clock in zip(values, clocks, strict=True):
            state = self.step(state, value, value - previous, clock)
            previous = torch.where(value.isnan(), previous, value)
        clock = clocks[-1]
        for _ in range(ROLL):
            change = self._imagined(state)
            clock = torch.cat([(clock[:, :1] + 0.2).clamp(max=1), 0 * clock[:, 1:]], dim=1)
            previous = previous + change
            state = self.step(state, previous, change, clock)
        return torch.where(previous.isnan()[..., None], torch.nan, state)


class Refiner(nn.Module):
    """ModelPredEnc (equation 2), attention over the nodes (equation 3), and the feed-forward network on both."""

    def __init__(
        self, history: int, context: int, outputs: int, parts: Parts, depth: float, width: int = HIDDEN
    ) -> None:
        """`depth` weighs the deep answer against one that is linear in the context."""
        super().__init__()
        self.parts, self.depth = parts, depth
        self.linear = nn.Linear(context - 1, outputs)
        self.history_encoder = nn.GRU(history, width, batch_first=True)
        self.attention = nn.Linear(width, 1, bias=False)
        self.hidden = nn.Linear(context + width * (2 * parts.sequences + parts.history), 2 * width)
        self.out = nn.Linear(2 * width, outputs)
        for weights in (*self.out.parameters(), *self.linear.parameters()):
            nn.init.zeros_(weights)  # It starts from "no correction".

    def forward(self, encodings: Tensor, node: Tensor, history: Tensor, context: Tensor) -> Tensor:
        """(B, M, outputs). The first of `context` is the value to refine.

        `history` is (B, series, periods, features). The rows of a series' horizons are adjacent, and share its past.
        """
        features = [context]
        if self.parts.sequences:
            absent, encodings = encodings[:, None, :, 0].isnan(), encodings.nan_to_num()
            scores = (context[..., :1] * self.attention(encodings).transpose(1, 2)).masked_fill(absent, -30)
            features += [encodings[:, node], scores.softmax(dim=-1) @ encodings]
        if self.parts.history:
            past = self.history_encoder(history.flatten(0, 1))[1].view(*history.shape[:2], -1)
            features.append(past.repeat_interleave(context.shape[1] // history.shape[1], dim=1))
        deep = self.out(nn.functional.gelu(self.hidden(torch.cat(features, dim=-1))))
        return self.linear(context[..., 1:]) + self.depth * deep

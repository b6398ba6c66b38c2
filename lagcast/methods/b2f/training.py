"""Pre-training the encoder once, and fine-tuning a copy of it with a refiner for each task."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from lagcast.core.arrays import Bools, Floats, Ints
from lagcast.core.parallel import thread_count
from lagcast.core.triangle import Triangle
from lagcast.methods.b2f import graph, stopping
from lagcast.methods.b2f.network import HIDDEN, HIDDEN_ON_A_GPU, Parts, Refiner, SequenceEncoder
from lagcast.methods.b2f.panel import Node, Panel, Scaling

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
WIDTH, EFFORT = (HIDDEN_ON_A_GPU, 10) if DEVICE.type == "cuda" else (HIDDEN, 1)
PRETRAINING, END_TO_END = 60 * EFFORT, 20 * EFFORT  # the most updates
NODES_PER_BATCH = 4000 * EFFORT
HELD_OUT = 4  # One stretch of dates in this many is not trained on, and says when to stop.
Arrays = dict[str, NDArray[Any]]


def tensor(array: NDArray[Any]) -> Tensor:
    return torch.as_tensor(np.array(array), dtype=torch.float32 if array.dtype.kind == "f" else None, device=DEVICE)


class Recipe(NamedTuple):
    """How a refiner is built and trained for one kind of task."""

    outputs: int
    depth: float
    updates: int  # the most
    decay: float
    rows_per_batch: int
    rate: float = 0.01


@dataclass(frozen=True)
class Examples:
    """Cells of a panel, and in each the M rows that a refiner answers."""

    t: Ints  # (C,)
    k: Ints
    node: Ints  # (M,)
    history: Floats  # (C, series, periods, features) A series has one row, or one for each horizon.
    context: Floats  # (C, M, features)


@dataclass(frozen=True)
class Pretrained:
    nodes: tuple[Node, ...]
    scaling: Scaling
    edges: Ints
    encoder: SequenceEncoder
    parts: Parts

    @classmethod
    def on(cls, panel: Panel, parts: Parts) -> "Pretrained":
        random = _seeded(panel, parts.seed)
        edges = graph.edges(panel) if parts.graph else np.empty((2, 0), np.int64)
        encoder = SequenceEncoder(panel.scaling, torch.as_tensor(edges), WIDTH).to(DEVICE)
        dates = np.flatnonzero(np.isfinite(panel.logs).any(axis=(0, 2)))
        if parts.sequences and len(dates) > HELD_OUT:
            _pretrain(encoder, panel, dates, random)
        return cls(panel.nodes, panel.scaling, edges, encoder, parts)

    @property
    def width(self) -> int:
        return self.encoder.start.shape[1]

    def panel(self, triangle: Triangle, window: int) -> Panel:
        return Panel.like(self.nodes, self.scaling, triangle, window)

    def arrays(self) -> Arrays:
        """All but the encoder, of which each fine-tuned network has its own."""
        names = np.frombuffer("\0".join(part for node in self.nodes for part in node).encode(), np.uint8)
        return {
            **self.scaling._asdict(),
            "nodes": names,
            "edges": self.edges,
            "parts": np.array([*self.parts, self.width]),
        }

    @classmethod
    def load(cls, arrays: Arrays) -> "Pretrained":
        scaling = Scaling(*(arrays[name] for name in Scaling._fields))
        names = arrays["nodes"].tobytes().decode().split("\0")
        nodes = tuple(zip(names[::3], names[1::3], names[2::3], strict=True))
        *parts, width = arrays["parts"].tolist()  # A model from a GPU keeps its width on any device.
        encoder = SequenceEncoder(scaling, torch.as_tensor(np.array(arrays["edges"])), width).to(DEVICE)
        return cls(nodes, scaling, arrays["edges"], encoder, Parts(*parts))


def _pretrain(encoder: SequenceEncoder, panel: Panel, dates: Ints, random: np.random.Generator) -> None:
    """First on the true releases, and then on its own predictions."""
    values, clocks = map(tensor, panel.sequences(dates, np.full(len(dates), panel.scaling.steps[-1])))
    size, is_held = min(max(NODES_PER_BATCH // 4 // len(panel.nodes), 2), 48), held_out(panel, dates)
    checked = random.permutation(np.flatnonzero(is_held))[: 2 * size]

    def loss(teacher: bool, some: Ints | None = None) -> Tensor:
        batch = tensor(random.permutation(np.flatnonzero(~is_held))[:size] if some is None else some)
        return encoder.pretraining_loss(values[:, batch], clocks[:, batch], teacher)

    for teacher, most in ((True, PRETRAINING), (False, PRETRAINING // 4)):
        losses = partial(loss, teacher), partial(loss, teacher, checked)
        stopping.train(encoder, *losses, most=most, rate=0.02 if teacher else 0.005, decay=0.01, every=10, patience=2)


def held_out(panel: Panel, t: Ints) -> Bools:
    """Whole weeks, since a date's reports share its target, and neighbouring days share their releases."""
    stretch = np.unique(t * panel.triangle.settings.step // 7, return_inverse=True)[1]
    if stretch.max() < HELD_OUT:
        stretch = np.unique(t, return_inverse=True)[1]
    return np.asarray((stretch.max() - stretch) % HELD_OUT == 1)


class Network(nn.Module):
    def __init__(self, base: Pretrained, examples: Examples, recipe: Recipe) -> None:
        super().__init__()
        self.encoder, self.updates = copy.deepcopy(base.encoder), 0
        sizes = examples.history.shape[-1], examples.context.shape[-1], recipe.outputs
        self.refiner = Refiner(*sizes, base.parts, recipe.depth, base.width).to(DEVICE)

    def encode(self, panel: Panel, t: Ints, k: Ints) -> Tensor:
        if not self.refiner.parts.sequences:
            return torch.zeros(len(t), 0, 0, device=DEVICE)
        order = np.argsort(k, kind="stable")  # Cells of like lag share a batch, which then stops early.
        batches = np.array_split(order, -(-len(t) // max(4 * NODES_PER_BATCH // len(panel.nodes), 1)))
        encodings = torch.cat([self.encoder(*map(tensor, panel.sequences(t[some], k[some]))) for some in batches])
        return encodings[tensor(np.argsort(order))]

    def answer(self, panel: Panel, examples: Examples) -> Tensor:
        """(C, M, outputs)."""
        with torch.no_grad():
            encodings, node = self.encode(panel, examples.t, examples.k), tensor(examples.node)
            cells = zip(
                encodings.split(8), *(tensor(x).split(8) for x in (examples.history, examples.context)), strict=True
            )
            return torch.cat([self.refiner(encoded, node, history, context) for encoded, history, context in cells])

    def arrays(self, prefix: str) -> Arrays:
        return {prefix + name: weights.cpu().numpy() for name, weights in self.state_dict().items()}

    def restored(self, arrays: Arrays, prefix: str) -> "Network":
        self.load_state_dict({name: tensor(arrays[prefix + name]) for name in self.state_dict()})
        return self


def fine_tune(
    base: Pretrained,
    panel: Panel,
    examples: Examples,
    recipe: Recipe,
    loss: Callable[[Tensor, Tensor], Tensor],
    start: float | tuple[float, ...] = 0.0,
    is_held: Bools | None = None,
) -> Network:
    """Train a refiner on fixed encodings, which is quick, and then everything end to end.

    `loss` takes the (B, M, outputs) answers for some cells, and those cells' positions. Every answer begins
    as `start`. The cells that are `is_held` only say when to stop.
    """
    random = _seeded(panel, base.parts.seed)
    network = Network(base, examples, recipe)
    network.refiner.linear.bias.data[:] = tensor(np.array(start, dtype=float))
    node, history, context = map(tensor, (examples.node, examples.history, examples.context))
    is_held = held_out(panel, examples.t) if is_held is None else is_held
    if is_held.all() or not is_held.any():
        return network
    seen, unseen = np.flatnonzero(~is_held), random.permutation(np.flatnonzero(is_held))
    size = min(max(EFFORT * recipe.rows_per_batch // len(node), 6), 256)
    with torch.no_grad():
        encodings = network.encode(panel, examples.t, examples.k)

    def of(some: Ints, is_fixed: bool) -> Tensor:
        batch = tensor(some)
        encoded = encodings[batch] if is_fixed else network.encode(panel, examples.t[some], examples.k[some])
        return loss(network.refiner(encoded, node, history[batch], context[batch]), batch)

    network.updates = stopping.train(
        network.refiner,
        lambda: of(random.permutation(seen)[:size], True),
        lambda: of(unseen[: 4 * size], True),
        most=EFFORT * recipe.updates,
        rate=recipe.rate,
        decay=recipe.decay,
    )
    few = min(size, max(NODES_PER_BATCH // len(panel.nodes), 2))
    if base.parts.sequences and network.updates:
        losses = lambda: of(random.permutation(seen)[:few], False), lambda: of(unseen[: 4 * few], False)
        network.updates += stopping.train(network, *losses, most=END_TO_END, rate=5e-4, decay=0, every=5, patience=1)
    return network


def _seeded(panel: Panel, seed: int) -> np.random.Generator:
    torch.manual_seed(seed)
    torch.set_num_threads(thread_count() if len(panel.nodes) > 200 else 1)  # Small graphs lose by threads.
    return np.random.default_rng(seed)

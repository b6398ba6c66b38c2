"""Pre-training the encoder once, and fine-tuning a copy of it with a refiner for each task."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from lagcast.core.arrays import Floats, Ints
from lagcast.core.parallel import thread_count
from lagcast.core.triangle import Triangle
from lagcast.methods.b2f import graph
from lagcast.methods.b2f.network import HIDDEN, Parts, Refiner, SequenceEncoder
from lagcast.methods.b2f.panel import Node, Panel, Scaling

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
PRETRAINING, END_TO_END = 50, 10  # updates
NODES_PER_BATCH = 6000
Arrays = dict[str, NDArray[Any]]


def tensor(array: NDArray[Any]) -> Tensor:
    return torch.as_tensor(np.array(array), dtype=torch.float32 if array.dtype.kind == "f" else None, device=DEVICE)


class Recipe(NamedTuple):
    """How a refiner is built and trained for one kind of task."""

    outputs: int
    depth: float
    updates: int
    decay: float
    rows_per_batch: int


@dataclass(frozen=True)
class Examples:
    """Cells of a panel, and in each the M rows that a refiner answers."""

    t: Ints  # (C,)
    k: Ints
    node: Ints  # (M,)
    history: Floats  # (C, M, periods, features)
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
        random = _seeded(panel)
        edges = graph.edges(panel) if parts.graph and parts.sequences else np.empty((2, 0), np.int64)
        encoder = SequenceEncoder(panel.scaling, torch.as_tensor(edges)).to(DEVICE)
        dates = np.flatnonzero(np.isfinite(panel.logs).any(axis=(0, 2)))
        if parts.sequences and len(dates):
            values, clocks = map(tensor, panel.sequences(dates, np.full(len(dates), panel.scaling.steps[-1])))
            size = min(max(NODES_PER_BATCH // len(panel.nodes), 2), 48)
            for update, learn in enumerate(_updates([encoder], PRETRAINING, 0.02, 0.01)):
                batch = tensor(random.permutation(len(dates))[:size])
                learn(encoder.pretraining_loss(values[:, batch], clocks[:, batch], teacher=update < PRETRAINING / 2))
        return cls(panel.nodes, panel.scaling, edges, encoder, parts)

    def panel(self, triangle: Triangle, window: int) -> Panel:
        return Panel.like(self.nodes, self.scaling, triangle, window)

    def arrays(self) -> Arrays:
        """All but the encoder, of which each fine-tuned network has its own."""
        names = np.frombuffer("\0".join(part for node in self.nodes for part in node).encode(), np.uint8)
        return {**self.scaling._asdict(), "nodes": names, "edges": self.edges, "parts": np.array(self.parts)}

    @classmethod
    def load(cls, arrays: Arrays) -> "Pretrained":
        scaling = Scaling(*(arrays[name] for name in Scaling._fields))
        names = arrays["nodes"].tobytes().decode().split("\0")
        nodes = tuple(zip(names[::3], names[1::3], names[2::3], strict=True))
        encoder = SequenceEncoder(scaling, torch.as_tensor(np.array(arrays["edges"]))).to(DEVICE)
        return cls(nodes, scaling, arrays["edges"], encoder, Parts(*arrays["parts"].tolist()))


class Network(nn.Module):
    def __init__(self, base: Pretrained, examples: Examples, recipe: Recipe) -> None:
        super().__init__()
        self.encoder = copy.deepcopy(base.encoder)
        sizes = examples.history.shape[-1], examples.context.shape[-1], recipe.outputs
        self.refiner = Refiner(*sizes, base.parts, recipe.depth).to(DEVICE)

    def encode(self, panel: Panel, t: Ints, k: Ints) -> Tensor:
        if not self.refiner.parts.sequences:
            return torch.zeros(len(t), 0, HIDDEN, device=DEVICE)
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
    start: float = 0.0,
) -> Network:
    """Train a refiner on fixed encodings, which is quick, and then everything end to end.

    `loss` takes the (B, M, outputs) answers for some cells, and those cells' positions. Every answer begins
    as `start`.
    """
    random = _seeded(panel)
    network = Network(base, examples, recipe)
    nn.init.constant_(network.refiner.linear.bias, start)
    node, history, context = map(tensor, (examples.node, examples.history, examples.context))
    cells, size = len(examples.t), min(max(recipe.rows_per_batch // len(node), 6), 256)
    with torch.no_grad():
        encodings = network.encode(panel, examples.t, examples.k)
    for learn in _updates([network.refiner], recipe.updates, 0.01, recipe.decay):
        batch = tensor(random.permutation(cells)[:size])
        learn(loss(network.refiner(encodings[batch], node, history[batch], context[batch]), batch))
    for learn in _updates([network], END_TO_END, 0.001, 0):
        some = random.permutation(cells)[: min(size, max(NODES_PER_BATCH // len(panel.nodes), 2))]
        batch, encoded = tensor(some), network.encode(panel, examples.t[some], examples.k[some])
        learn(loss(network.refiner(encoded, node, history[batch], context[batch]), batch))
    return network


def _seeded(panel: Panel) -> np.random.Generator:
    torch.manual_seed(0)
    torch.set_num_threads(thread_count() if len(panel.nodes) > 200 else 1)  # Small graphs lose by threads.
    return np.random.default_rng(0)


def _updates(modules: list[nn.Module], count: int, rate: float, decay: float) -> Iterator[Callable[[Tensor], None]]:
    """Yields a function that takes one AdamW step on a loss, `count` times, at a rate that falls to 0."""
    parameters = [weights for module in modules for weights in module.parameters()]
    optimiser = torch.optim.AdamW(parameters, rate, weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, count)

    def learn(loss: Tensor) -> None:
        optimiser.zero_grad()
        torch.autograd.backward(loss)
        nn.utils.clip_grad_norm_(parameters, 1.0)
        optimiser.step()
        schedule.step()

    for _ in range(count):
        yield learn

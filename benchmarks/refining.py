"""What the benchmarks of refinement share."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from lagcast.core.arrays import Floats
from lagcast.core.results.forecasts import Key, Submission
from lagcast.evaluation import leaderboard
from lagcast.evaluation.metrics import wis
from lagcast.evaluation.proposals import SOURCES, Part, Proposal
from lagcast.evaluation.refinement import DUE_DAYS, Refining, Step
from lagcast.methods.b2f.forecasters import Proposer
from lagcast.results import Revisions

SEEDS = 3
BASELINES = {  # by the paper's names
    "FFN": {"graph": False, "sequences": False, "history": False},
    "PredRNN": {"graph": False, "sequences": False},
    "BSeqReg": {"graph": False, "history": False},
}


@dataclass(frozen=True)
class _Limited(Proposal):
    sources: tuple[str, ...] = SOURCES

    @cached_property
    def shifts(self) -> dict[Part, Floats]:
        return {part: change for part, change in super().shifts.items() if part.source in self.sources}

    @cached_property
    def spreads(self) -> dict[Part, Floats]:
        return {part: change for part, change in super().spreads.items() if part.source in self.sources}


@dataclass
class _Again(Refining):
    """With only some sources, and the answers that the networks gave in an earlier run."""

    sources: tuple[str, ...] = SOURCES
    earlier: Mapping[Key, Step] | None = None

    def _proposal(self, sent: Submission, with_learned: bool) -> Proposal:
        whole = super()._proposal(sent, with_learned)
        return _Limited(whole.sent, whole.own, whole.learned, whole.combine, whole.ceiling, self.sources)

    def _proposer(self, due: int, forecasters: frozenset[str]) -> Proposer:
        return self  # type: ignore[return-value]

    def propose(self, rounds: Sequence[Submission], *_: Any) -> Floats:
        assert self.earlier
        return np.array(self.earlier[rounds[-1].key].learned)


def runs(source: Revisions, submissions: Sequence[Submission]) -> Iterator[tuple[str, Refining]]:
    """The whole with each seed, each source alone, all but the combination, and the paper's simpler networks."""
    given = source.settings, source.history, submissions, DUE_DAYS
    seeded = [Refining(*given, variant={"seed": seed}) for seed in range(SEEDS)]
    yield from ((f"seed {seed}", run) for seed, run in enumerate(seeded))
    for name in SOURCES[:-1]:
        yield f"{name} alone", _Again(*given, sources=(name,), earlier=seeded[0].done)
    yield "combine=false", replace(seeded[0], settings=source.settings.model_copy(update={"combine": False}), done={})
    yield from ((name, Refining(*given, variant=parts)) for name, parts in BASELINES.items())


def errors(run: Refining, truth: leaderboard.Truth) -> pd.DataFrame:
    """For each forecast: its errors as sent, as refined, with all that B2F proposed, and those of Lagcast's own."""
    rows = []
    with threadpool_limits(1):
        for sent, made in run.refine(run.submissions):
            outcome, (own, learned, _) = truth(sent), run.done[sent.key]
            unguarded = sent.medians * (1 + learned.bias + learned.gamma)
            ours = np.where(np.isnan(own.median), sent.medians, own.median)
            medians = {"sent": sent.medians, "refined": made.medians, "unguarded": unguarded, "own": ours}
            table = pd.DataFrame({name: np.abs(values - outcome) for name, values in medians.items()})
            table["sent_wis"], table["wis"] = (wis(q, sent.levels, outcome) for q in (sent.quantiles, made.quantiles))
            rows.append(table.assign(model=sent.model, round=sent.round, date=sent.dates)[np.isfinite(outcome)])
    return pd.concat(rows)


def gains(table: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """How much lower the errors are, in percent."""
    sums = table.drop(columns=["round", "date"]).groupby(by).sum()
    ratios = sums[["refined", "unguarded", "own"]].div(sums["sent"], axis=0).assign(wis=sums["wis"] / sums["sent_wis"])
    return 100 * (1 - ratios)

"""Serve a sample of a log's banners again under another logger, and draw their clicks."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression

from sklearn_cfd._typing import Bools, Floats, Ints
from sklearn_cfd.curve import PositionCurve
from sklearn_cfd.log import BannerLog, view_of
from sklearn_cfd.policies import Policy, Requests, needs_unshown, serve, tags_of
from sklearn_cfd.views import Scored, View

_MAX_BANNERS = 30_000
_MAX_CELLS = 1_000_000
# A rank with fewer clicks than this takes its appeal mostly from the smooth fit.
_PRIOR_CLICKS = 5


@dataclass(frozen=True)
class Sample:
    """Banners as (banners, slots) matrices. Their products are in the fixed ranker's order."""

    real: Bools  # False past a banner's last slot
    cell: Ints  # of each slot, in the curve
    shown_at: Ints  # each product's rank in the log
    scores: list[Floats]  # the baseline's come first


@dataclass(frozen=True)
class Replay:
    """The clicked banners of a simulated log, under the true curve."""

    models: list[Scored]
    n_banners: float  # clicked or not
    click_cost: float


def sample_banners(models: Sequence[Scored], curve: PositionCurve, banners: Ints) -> Sample:
    view = models[0].view
    lineup = view.lineup
    impressions = view.contents.impressions
    n_shown = view.n_shown[banners, None]
    slots = np.arange(view.n_shown[view.banners].max())
    real = slots < n_shown
    rank = np.minimum(slots, n_shown - 1)
    entries = lineup.starts[banners, None] + rank
    position = rank + lineup.base if lineup.position is None else lineup.position[entries]
    cell = np.searchsorted(curve.positions, position)
    if curve.layouts is not None and impressions.layout is not None:
        layout = curve.layouts.get_indexer(impressions.layouts)[impressions.layout[banners]]
        cell += len(curve.positions) * layout[:, None]

    scores = []
    for model in models:
        rows = entries if model.view.row_of_entry is None else model.view.row_of_entry[entries]
        scores.append(np.where(real, model.score[rows], -np.inf))
    # A banner that was drawn at random does not show the ranker's order, so the baseline gives it.
    drawing = view.contents.drawing
    was_drawn = (drawing.random | drawing.shuffled)[banners, None]
    shown_at = np.where(was_drawn, np.argsort(-scores[0], axis=1, kind="stable"), slots)
    return Sample(real, cell, shown_at, [_ordered(score, shown_at) for score in scores])


class Traffic:
    """A sample of a log's banners, with an appeal for each product that fits the log's clicks."""

    def __init__(
        self, models: Sequence[Scored], curve: PositionCurve, rng: np.random.Generator
    ) -> None:
        self.view = view = models[0].view
        if any(not np.array_equal(model.view.banners, view.banners) for model in models):
            raise ValueError("The models score different banners. Score the unclicked ones too.")
        self.curve = curve
        self.values = models[0].value
        self.width = int(view.n_shown[view.banners].max())
        size = min(_MAX_BANNERS, _MAX_CELLS // self.width)
        banners = rng.choice(view.banners, size, replace=size > len(view.banners))
        self.sample = sample_banners(models, curve, banners)
        self.exposure = np.exp(curve.log_exposure.ravel())[self.sample.cell] * self.sample.real
        self.appeal = self._fit_appeal(models, rng)

    def _fit_appeal(self, models: Sequence[Scored], rng: np.random.Generator) -> Floats:
        """Appeal is the odds of being a clicked row, against rows drawn by their exposure."""
        pairs = self.view.pairs
        sample = self.sample
        clicks = rng.permutation(len(pairs.rank))[: 3 * _MAX_CELLS // self.width]
        clicked = sample_banners(models, self.curve, pairs.banner[clicks])
        is_click = clicked.shown_at == pairs.rank[clicks, None]
        cases = np.column_stack([column[is_click] for column in self._features(clicked)])
        rows = np.column_stack([column[sample.real] for column in self._features(sample)])
        seen = _ordered(self.exposure, sample.shown_at)
        cases = cases[:_MAX_BANNERS]
        controls = rng.choice(rows, _MAX_BANNERS, p=seen[sample.real] / seen.sum())
        is_case = np.arange(len(cases) + len(controls)) < len(cases)
        fit = LogisticRegression(solver="newton-cholesky")
        fit.fit(np.vstack([cases, controls]).astype(np.float64), is_case)
        appeal = np.zeros(seen.shape)
        appeal[sample.real] = np.exp(rows @ fit.coef_[0].astype(np.float32))

        # The cost of a move rests on each rank's mean appeal, so match those to the clicks.
        expected = (appeal * seen).sum(axis=0)
        expected *= len(clicks) / expected.sum()
        appeal *= (is_click.sum(axis=0) + _PRIOR_CLICKS) / (expected + _PRIOR_CLICKS)
        click_rate = len(pairs.rank) / len(self.view.banners)
        return appeal * (click_rate * len(appeal) / (appeal * seen).sum())

    def _features(self, sample: Sample) -> Iterator[np.ndarray]:
        """A product's rank, and by each model its place in the banner and in the whole log."""
        n_shown = sample.real.sum(axis=1, keepdims=True)
        rank = np.broadcast_to(np.arange(self.width), sample.real.shape)
        yield np.log1p(rank).astype(np.float32)
        yield (rank / n_shown).astype(np.float32)
        for score, known in zip(sample.scores, self.sample.scores, strict=True):
            place = np.argsort(np.argsort(-score, axis=1, kind="stable"), axis=1)
            quantiles = np.quantile(known[self.sample.real], np.linspace(0, 1, 128))
            share = np.searchsorted(quantiles, score).astype(np.float32) / 32 - 2
            yield from ((place / n_shown).astype(np.float32), share, share**2)

    def _serve(
        self, logger: Policy, rng: np.random.Generator, spare: float | None
    ) -> tuple[Ints, dict[Hashable, np.ndarray], bool]:
        """With ``spare``, each banner has one more candidate, that many spreads below its last.

        The flag says whether such a candidate was shown.
        """
        n_shown = self.sample.real.sum(axis=1)

        def score(k: int) -> Floats:
            if k >= len(self.sample.scores):
                raise ValueError(f"It mixes {k + 1} or more rankers. Give scores for each.")
            own = self.sample.scores[k]
            # The present order stands, with the baseline's scores to give a temperature its scale.
            own = -np.sort(-own, axis=1) if k == 0 else own.copy()
            if spare is not None:
                last = own.min(axis=1, where=self.sample.real, initial=np.inf)
                last -= spare * (np.ptp(own[self.sample.real]) + 1)
                own = np.column_stack([own, np.full(len(own), -np.inf)])
                own[np.arange(len(own)), n_shown] = last
            return own

        order, columns = serve(logger, Requests(score, n_shown, rng))
        shows_spare = (order[:, : self.width] == n_shown[:, None])[self.sample.real].any()
        return order, columns, bool(shows_spare)

    def shows_other_products(self, logger: Policy, rng: np.random.Generator) -> bool:
        """Whether the logger, given more candidates than slots, would change the shown set."""
        try:
            return self._serve(logger, rng, 0)[2]
        except ValueError:  # it is declared for the shown products alone
            return False

    def replay(self, logger: Policy, rng: np.random.Generator) -> Replay:
        sample = self.sample
        order, columns, shows_spare = self._serve(
            logger, rng, 100 if needs_unshown(logger) else None
        )
        if tags_of(logger).is_conditional:
            raise ValueError("It can never give a position curve. Leave it out.")
        if shows_spare:
            raise ValueError("It shows other products than the log did, whose appeal is unknown.")
        appeal = _ordered(self.appeal, np.minimum(order[:, : self.width], self.width - 1))
        banners, click, n_banners = _draw_clicked(np.minimum(appeal * self.exposure, 1), rng)
        view, banner, product = self._record(logger, order, columns, banners, click, rng)
        models = [Scored(view, score[banner, product]) for score in sample.scores]

        # With a click on every row, a log holds the exposure that each product can expect.
        few = np.arange(min(len(order), _MAX_CELLS // self.width // max(self.width, 16)))
        every_row = self._record(logger, order, columns, few, sample.real[few], rng)
        return Replay(models, n_banners, self._click_cost(*every_row))

    def _record(
        self,
        logger: Policy,
        order: Ints,
        columns: dict[Hashable, np.ndarray],
        banners: Ints,
        click: Bools,
        rng: np.random.Generator,
    ) -> tuple[View, Ints, Ints]:
        """Some served banners as a log, and each row's place in the sample."""
        sample = self.sample
        n_shown = sample.real.sum(axis=1)[banners]
        n_rows = n_shown + needs_unshown(logger)
        number, rank = np.nonzero(np.arange(order.shape[1]) < n_rows[:, None])
        banner = banners[number]
        shown = rank < n_shown[number]
        slot = np.minimum(rank, self.width - 1)
        layout, place = np.divmod(sample.cell[banner, slot], len(self.curve.positions))
        positions = self.curve.positions - self.curve.positions[0]
        layouts = self.curve.layouts
        own: dict[str, Any] = {
            "banner": number,
            "position": np.where(shown, positions[place], np.nan),
            "click": click[number, slot] & shown,
            "value": rng.choice(self.values, len(rank)),
            **({} if layouts is None else {"layout": layouts.take(layout)}),
        }
        names: dict[str, Any] = {name: f"replayed {name}" for name in own}
        table = {name: values[banner, order[banner, rank]] for name, values in columns.items()}
        log = BannerLog(
            table | {names[name]: values for name, values in own.items()},
            policy=logger,
            position_curve=replace(self.curve, positions=positions),
            position_gaps=self.view.schema.position_gaps,  # type: ignore[arg-type]
            n_jobs=self.view.schema.n_jobs,
            check=False,
            **names,
        )
        return view_of(log), banner, np.minimum(order[banner, rank], self.width - 1)

    def _click_cost(self, view: View, banner: Ints, product: Ints) -> float:
        """Taken rank by rank, this has no noise where the logger only moves slots."""
        assert view.exposure is not None
        banner = banner[view.pairs.clicked]
        rank = product[view.pairs.clicked]
        before, after = (
            np.bincount(rank, self.appeal[banner, rank] * exposure, self.width)
            for exposure in (self.exposure[banner, rank], view.exposure.expected)
        )
        kept = np.divide(after, before, out=np.ones(self.width), where=before > 0)
        return float(np.average(1 - kept, weights=(self.appeal * self.exposure).sum(axis=0)))


def _draw_clicked(chance: Floats, rng: np.random.Generator) -> tuple[Ints, Bools, float]:
    """Banners that get a click, their clicks, and how many banners it takes to see that many.

    The others add nothing to a comparison, so a low click rate costs no time.
    """
    n_banners, width = chance.shape
    is_first = chance.copy()
    is_first[:, 1:] *= np.cumprod(1 - chance[:, :-1], axis=1)
    total = is_first.sum()
    size = int(min(n_banners, 2 * _MAX_CELLS / width * total / chance.sum()))
    banners, first = np.divmod(rng.choice(chance.size, size, p=is_first.ravel() / total), width)
    after = np.arange(width) - first[:, None]
    click = (after == 0) | ((after > 0) & (rng.random(after.shape) < chance[banners]))
    return banners, click, size * n_banners / total


def _ordered(values: Floats, order: Ints) -> Floats:
    return np.take_along_axis(values, order, axis=1)

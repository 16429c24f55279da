"""Where each clicked product could have been shown. ``docs/methods.md`` has the mathematics."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from sklearn_cfd._arrays import ranges
from sklearn_cfd._kernels import _clicks
from sklearn_cfd._sums import ByCluster, Sums
from sklearn_cfd._typing import Floats, Ints
from sklearn_cfd.curve._forwards import comparisons
from sklearn_cfd.curve._slots import Slots
from sklearn_cfd.impressions import Impressions
from sklearn_cfd.policies import Drawing
from sklearn_cfd.weighting import Pairs, presence, progress

MAX_CELLS = 2**31 - 1
_CHUNK_CELLS = 2**17


@dataclass(frozen=True)
class Evidence:
    """One row a click, and one column a cell of the curve. A row holds only its banner's slots."""

    banner: Ints
    cell: Ints  # of the click
    given_set: sparse.csr_array  # the clicked product's row of q
    widest: sparse.csr_array  # the same under the widest conditioning that the law has
    gate: Floats  # how far the click counts: 0 in a skipped banner
    # One row for each kind of banner, with 1 / n in its n cells; and each click's kind.
    shown: sparse.csr_array
    kind: Ints
    # If the policy has feedback: each click's ``comparisons``, until the whole log's ``centring``
    # turns them into its share of the forward sums.
    forward: sparse.csr_array | None = None
    compared: sparse.csr_array | None = None

    def centred(self, centring: sparse.csr_array | None) -> "Evidence":
        if self.compared is None:
            return self
        forward = None if centring is None else sparse.csr_array(self.compared @ centring)
        return replace(self, forward=forward, compared=None)

    def posterior(self, log_exposure: Floats) -> sparse.csr_array:
        """Where the click would fall, given that this product was clicked."""
        q = self.widest
        exposure = exposure_of(log_exposure)
        chance = q.data * exposure[q.indices] / np.repeat(q @ exposure, np.diff(q.indptr))
        return sparse.csr_array((chance, q.indices, q.indptr), q.shape)

    def residuals(self, log_exposure: Floats) -> sparse.csr_array:
        """Each click's share of the likelihood's gradient; then, if any, of the forward sums."""
        residuals = self.posterior(log_exposure)
        own = residuals.indices == np.repeat(self.cell, np.diff(residuals.indptr))
        residuals.data = own - residuals.data
        if self.forward is None:
            return residuals
        forward = self._forward_residuals(log_exposure)
        return sparse.csr_array(sparse.hstack([residuals, forward], format="csr"))

    def _forward_residuals(self, log_exposure: Floats) -> sparse.csr_array:
        assert self.forward is not None
        return _scale_rows(self.forward, 1 / exposure_of(log_exposure)[self.cell])

    def forward_covariance(self, log_exposure: Floats, centring: sparse.csr_array) -> Sums:
        residuals = self.centred(centring)._forward_residuals(log_exposure)
        return {"covariance": _gram(residuals, np.ones(len(self.cell)))}

    def forward_bias(self, log_exposure: Floats, centring: sparse.csr_array, form: Floats) -> Sums:
        """By the cell of the click: the sum of a quadratic form in its forward residuals."""
        residuals = self.centred(centring)._forward_residuals(log_exposure)
        bias = np.zeros(len(form))
        step = max(256, _CHUNK_CELLS // len(form))
        for first in range(0, len(self.cell), step):
            block = residuals[first : first + step].toarray()
            np.add.at(bias, self.cell[first : first + step], (block @ form * block).sum(axis=1))
        return {"bias": bias}

    def likelihood(self, log_exposure: Floats, basis: Floats | None = None) -> Sums:
        """The log-likelihood up to a constant, its gradient, and minus its Hessian.

        The last two are against the coefficients of ``basis``, or else the log exposures.
        """
        exposure = exposure_of(log_exposure)
        count = np.bincount(self.cell, minlength=len(exposure))
        inverse = 1 / (self.widest @ exposure)
        expected = self.widest.T @ inverse * exposure
        sums = {"value": count @ np.log(exposure) + np.log(inverse).sum()}
        if self.compared is not None:  # their sums over the exposures, by the cell of the click
            own = 1 / exposure[self.cell], self.cell, np.arange(len(self.cell) + 1)
            sums["forward"] = self.compared.T @ sparse.csr_array(own, self.widest.shape)
        if basis is None:
            square = _gram(self.widest, inverse) * np.outer(exposure, exposure)
            return sums | {"gradient": count - expected, "information": np.diag(expected) - square}
        scaled = exposure[:, None] * basis
        if 4 * basis.shape[1] < len(basis):  # most cells are borrowed, so leave them out first
            square = _gram(self.widest @ sparse.csr_array(scaled), inverse)
        else:
            square = scaled.T @ _gram(self.widest, inverse) @ scaled
        information = basis.T * expected @ basis - square
        return sums | {"gradient": (count - expected) @ basis, "information": information}

    def noise(self, at: Floats | tuple[Floats, sparse.csr_array]) -> Sums:
        """How the clusters' residuals vary, and how evenly the clusters inform the curve.

        ``at`` is the log exposures, or those and the centring.
        """
        log_exposure, centring = at if isinstance(at, tuple) else (at, None)
        residuals = self.centred(centring).residuals(log_exposure)
        # A click informs the curve as far as its product could have been elsewhere.
        weight = residuals.maximum(0) @ np.ones(residuals.shape[1])
        return {"noise": ByCluster(_noise, self.banner, {"residuals": residuals, "weight": weight})}


def exposure_of(log_exposure: Floats) -> Floats:
    """By cell. No row holds a cell that is not in use."""
    return np.exp(np.nan_to_num(log_exposure)).ravel()


def _noise(cluster: Ints, columns: dict) -> Sums:
    shape = (cluster.max(initial=-1) + 1, len(cluster))
    members = sparse.csr_array((np.ones(len(cluster)), (cluster, np.arange(len(cluster)))), shape)
    weight = members @ columns["weight"]
    gram = _gram(members @ columns["residuals"], np.ones(shape[0]))
    return {"gram": gram, "weight": weight.sum(), "square": weight @ weight}


def _scale_rows(matrix: sparse.csr_array, scale: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _gram(matrix: sparse.csr_array, scale: Floats) -> Floats:
    """The sum over the rows, each times its scale, of a row's outer product with itself."""
    n_rows, width = matrix.shape
    sizes = np.diff(matrix.indptr)
    gram = np.zeros((width, width))
    # BLAS multiplies about this much faster than a loop over the entries does.
    if 8 * (sizes @ sizes.astype(np.float64)) < n_rows * width * max(width, 80):
        _clicks.add_outer(matrix.indptr, matrix.indices, matrix.data, scale, gram)
        return gram
    scaled = _scale_rows(matrix, scale)
    step = max(256, _CHUNK_CELLS // max(width, 1))
    for first in range(0, n_rows, step):
        block = scaled[first : first + step].toarray()
        gram += block.T @ block
    return gram


def gather(
    impressions: Impressions, drawing: Drawing, pairs: Pairs, slots: Slots, verbose: bool = False
) -> Evidence:
    law = drawing.law
    n_values = int(impressions.lineup.n_shown[pairs.banner].sum())
    if n_values > MAX_CELLS:
        raise ValueError(
            f"A curve needs a value for each click at each slot of its banner, {n_values:,} in "
            f"all, and the limit is {MAX_CELLS:,}. Use a sample of the banners, or "
            "sklearn_cfd.distributed."
        )
    shown, kind = _shown_cells(impressions, pairs.banner, slots)
    given_set = widest = shown[kind]
    cell = given_set.indices[given_set.indptr[:-1] + pairs.rank].astype(np.int64)
    gate = np.ones(len(kind))
    with progress(len(kind), verbose) as advance:
        for clicks, batch in law.batches(pairs.banner, pairs.rank):
            rank = int(pairs.rank[clicks[0]])
            row = law.row(batch, rank)
            wide = law.wide_row(batch, rank)
            if law.skips(batch):
                gate[clicks] = 0
            elif law.with_candidates:
                gate[clicks] = (
                    presence(law, batch)[:, rank] * batch.n_shown / batch.entries.shape[1]
                )
            # It was shown there, so the slot stays possible however small its chance.
            row[:, rank] = np.maximum(row[:, rank], 1e-100)
            if wide is not None and widest is given_set:
                widest = given_set.copy()
            places = given_set.indptr[clicks, None] + np.arange(batch.n_shown)
            given_set.data[places] = row
            if widest is not given_set:
                widest.data[places] = row if wide is None else wide
            advance(len(clicks))
    given_set.eliminate_zeros()
    widest.eliminate_zeros()
    compared = comparisons(impressions, drawing, pairs, slots) if drawing.has_feedback else None
    return Evidence(pairs.banner, cell, given_set, widest, gate, shown, kind, compared=compared)


def _shown_cells(
    impressions: Impressions, banners: Ints, slots: Slots
) -> tuple[sparse.csr_array, Ints]:
    """``Evidence.shown`` and ``Evidence.kind``."""
    lineup = impressions.lineup
    width = len(slots.positions)
    layout = slots.layout_of(impressions)[banners]
    # Without gaps, the layout and the size tell which slots a banner has.
    key = layout * width + lineup.n_shown[banners] - 1 if lineup.position is None else banners
    example = np.full(key.max(initial=-1) + 1, -1)
    example[key] = np.arange(len(key))
    kind = (np.cumsum(example >= 0) - 1)[key]
    example = example[example >= 0]
    sizes = lineup.n_shown[banners[example]]
    if lineup.position is None:
        place = ranges(0, sizes)
    else:
        entries = ranges(lineup.starts[banners[example]], sizes)
        place = np.searchsorted(slots.positions, lineup.position[entries])
    cells = (np.repeat(layout[example] * width, sizes) + place).astype(np.int32)
    starts = np.append(0, np.cumsum(sizes)).astype(np.int32)
    shape = (len(sizes), slots.banners.size)
    return sparse.csr_array((np.repeat(1 / sizes, sizes), cells, starts), shape), kind

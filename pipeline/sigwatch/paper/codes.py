"""The blocks of the shared and the class codes of a batch of bags.

Expanding the three terms of ``F / 4`` leaves the label-free quadratic with some entries halved. Call an atom
*present* in a bag if it is shared or its class is tagged. Then

- the inner product of two atoms counts in full if both are present or have one owner, and otherwise half;
- the inner product of an atom with the signal counts in full if the atom is present, and otherwise half.

So no class's reconstruction is ever formed. The products are taken frequency by frequency, where their cost
does not grow with the atoms' length. For that, codes are held here as ``(n_positions, n_placed, n_bags)``.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from sigwatch.backend import Array, beside, namespace
from sigwatch.coding.operators import correlate, correlate_codes, gram_table
from sigwatch.paper.bpgm import TINY, Block
from sigwatch.paper.dictionary import Statistics
from sigwatch.paper.problem import Problem
from sigwatch.paper.projection import CURVATURE, POOLED, Projection, label_slope, pool
from sigwatch.paper.proximal import price_peak

BARRED = -1e20
"""The pull on a code where no atom may lie: nothing lifts it above zero."""


class Batch(NamedTuple):
    """Bags of one length."""

    signals: Array
    """``(n_bags, n_frames, n_bands)``."""
    labels: Array
    """``(n_bags, n_classes)``, 0 or 1 in the type of the signals."""
    allowed: Array
    """``(n_bags, n_positions)``, false where an atom would cross into the next instance or into padding."""


def presence(problem: Problem, labels: Array) -> Array:
    """1 where a placed atom is present in a bag and otherwise 0, ``(n_placed, n_bags)``."""
    xp = namespace(labels)
    by_owner = xp.concat([xp.ones_like(labels[:, :1]), labels], axis=1).T
    return xp.take(by_owner, beside(labels, np.repeat(problem.owners, problem.n_offsets)), axis=0)


def kinship(problem: Problem, like: Array) -> Array:
    """1 where two placed atoms have one owner and otherwise 0, ``(n_placed, n_placed)``."""
    owners = np.repeat(problem.owners, problem.n_offsets)
    return namespace(like).astype(beside(like, owners[:, None] == owners), like.dtype)


class Quadratic:
    """``F / 4`` as a function of the codes, for given atoms. It follows the codes through `move`."""

    def __init__(self, problem: Problem, atoms: Array, batch: Batch, codes: Array) -> None:
        xp = self._xp = namespace(atoms)
        self._problem = problem
        self._placed = problem.place(atoms)
        self._n_fft = next_fast_len(batch.signals.shape[1], real=True)
        self._present = presence(problem, batch.labels)
        responses = xp.fft.rfft(xp.permute_dims(self._placed, (1, 0, 2)), n=self._n_fft, axis=0)
        self._gram = xp.conj(responses) @ xp.permute_dims(responses, (0, 2, 1))
        correlations = xp.permute_dims(correlate(self._placed, batch.signals), (1, 2, 0))
        self._target = _packed(correlations) * ((1 + self._present) / 2)
        self._spectra = _packed(xp.fft.rfft(codes, n=self._n_fft, axis=0))
        self._present_spectra = self._spectra * self._present

    def move(self, group: slice, codes: Array) -> None:
        """Take `codes` ``(n_positions * n_offsets, n_group, n_bags)`` as those of `group`."""
        span, xp = self._problem.placed(group), self._xp
        spectra = xp.fft.rfft(
            xp.reshape(codes, (self._target.shape[0], -1, codes.shape[2])), n=self._n_fft, axis=0
        )
        self._spectra[:, span, :] = spectra
        self._present_spectra[:, span, :] = spectra * self._present[span, :]

    def gradient(self, group: slice) -> Array:
        """In the codes of `group`, in the shape that `move` takes."""
        span, xp = self._problem.placed(group), self._xp
        rows = self._gram[:, span, :]
        own = rows[:, :, span] @ self._spectra[:, span, :]
        second = xp.where(self._present[span, :] > 0, rows @ self._present_spectra, own)
        products = xp.fft.irfft(rows @ self._spectra + second, n=self._n_fft, axis=0)
        gradient = products[: self._target.shape[0], ...] / 2 - self._target[:, span, :]
        return xp.reshape(gradient, (-1, group.stop - group.start, gradient.shape[2]))

    def majoriser(self, group: slice) -> Array:
        """``|DᵀD| 1`` within the block, ``(n_group, 1)``. It does not depend on the labels."""
        xp = self._xp
        sums = xp.sum(xp.abs(gram_table(self._placed[self._problem.placed(group), ...])), axis=(1, 2))
        return xp.max(xp.reshape(sums, (self._problem.n_offsets, -1, 1)), axis=0) + TINY


class Codes:
    """The codes of one batch, one block for each group of atoms.

    `start` is ``(n_bags, n_positions, n_placed)``.
    """

    def __init__(self, problem: Problem, batch: Batch, start: Array) -> None:
        xp = self._xp = namespace(start)
        self._problem, self.batch = problem, batch
        self._allowed = xp.repeat(batch.allowed.T, problem.n_offsets, axis=0)[:, None, :]
        self._n_places = xp.sum(xp.astype(self._allowed, start.dtype), axis=(0, 1))
        self._blocks = [
            Block(codes, problem.extrapolation, coupled_axes=(0, 1)) for codes in by_group(problem, start)
        ]
        self.pooled = xp.concat([self._pool(block.value) for block in self._blocks], axis=1)
        """``(n_pooled, n_atoms, n_bags)``."""

    @property
    def values(self) -> Array:
        """``(n_positions, n_placed, n_bags)``."""
        n_bags, n_positions = self.batch.allowed.shape
        xp = self._xp
        return xp.concat(
            [xp.reshape(block.value, (n_positions, -1, n_bags)) for block in self._blocks], axis=1
        )

    def update(self, atoms: Array, projection: Projection, n_sweeps: int) -> None:
        """Lower the fidelity, the ℓ1 norm and the label loss, taking the groups in turn."""
        groups = self._problem.groups
        quadratic = Quadratic(self._problem, atoms, self.batch, self.values)
        majorisers = [
            quadratic.majoriser(group) + self.label_majoriser(projection, group) for group in groups
        ]
        for _ in range(n_sweeps):
            for group, block, majoriser in zip(groups, self._blocks, majorisers, strict=True):
                block.step(majoriser, partial(self._descend, quadratic, projection, group, majoriser))
                quadratic.move(group, block.value)
                self.pooled[:, group, :] = self._pool(block.value)

    def label_prices(self, projection: Projection, group: slice) -> Array:
        """The gradient of the weighted label loss in the pooled codes of `group`."""
        slopes = label_slope(projection.logits(self.pooled), self.batch.labels, self._problem.loss)
        return self._problem.label_weight * (projection.weights[:, group, :] @ slopes.T)

    def label_majoriser(self, projection: Projection, group: slice) -> Array:
        """What the label loss adds to the majoriser of `group`, ``(n_group, n_bags)``.

        In the pooled codes it is ``η κ |W| |W|ᵀ 1``. When codes move by δ, their peak moves by at most
        ``‖δ‖`` and their mean by at most ``‖δ‖ / √n``.
        """
        problem, xp = self._problem, self._xp
        sizes = xp.abs(projection.weights[:, group, :])
        bounds = xp.sum(sizes * xp.sum(sizes, axis=(0, 1)), axis=2, keepdims=True)
        ones = xp.ones_like(self._n_places)
        gains = xp.stack(
            [ones / self._n_places if kind == "mean" else ones for kind in POOLED[problem.pooling]]
        )
        return problem.label_weight * CURVATURE[problem.loss] * xp.sum(bounds * gains[:, None, :], axis=0)

    def _descend(
        self, quadratic: Quadratic, projection: Projection, group: slice, majoriser: Array, point: Array
    ) -> Array:
        """Pooling is not smooth, so the loss is linearised in the pooled codes and joins the proximal map."""
        problem, xp = self._problem, self._xp
        quadratic.move(group, point)
        self.pooled[:, group, :] = self._pool(point)
        stacked = self.label_prices(projection, group)
        prices = {kind: stacked[index, ...] for index, kind in enumerate(POOLED[problem.pooling])}
        wanted = point - quadratic.gradient(group) / majoriser
        threshold = (problem.sparsity + prices.get("mean", 0.0) / self._n_places) / majoriser
        sizes = xp.where(self._allowed, (xp.abs(wanted) if problem.signed else wanted) - threshold, BARRED)
        if "peak" in prices:
            sizes = price_peak(sizes, prices["peak"] / majoriser)
        sizes = xp.maximum(sizes, 0.0)
        return xp.copysign(sizes, wanted) if problem.signed else sizes

    def _pool(self, codes: Array) -> Array:
        return pool(codes, self._n_places, self._problem.pooling)

    def l1_norm(self) -> Array:
        """Summed over the bags."""
        return sum(self._xp.sum(self._xp.abs(block.value)) for block in self._blocks)

    def statistics(self) -> Statistics:
        """All that the atoms' blocks need to know of these bags."""
        xp, signals, codes = self._xp, self.batch.signals, self.values
        n_bags, n_frames, _ = signals.shape
        reach, n_fft = n_frames - codes.shape[0], next_fast_len(n_frames, real=True)
        present, kin = presence(self._problem, self.batch.labels), kinship(self._problem, codes)
        spectra = _packed(xp.fft.rfft(codes, n=n_fft, axis=0))
        cross = _outer(spectra) * (1 + kin) + _outer(spectra * present) * (1 - kin)
        lags = beside(codes, np.arange(-reach, reach + 1) % n_fft)
        table = xp.permute_dims(xp.take(xp.fft.irfft(cross, n=n_fft, axis=0), lags, axis=0), (1, 0, 2))
        target = correlate_codes(xp.permute_dims(codes * (1 + present), (2, 0, 1)), signals)
        return Statistics(
            *(total / (2 * n_bags) for total in (_packed(table), target, xp.sum(signals * signals)))
        )


def by_group(problem: Problem, codes: Array) -> list[Array]:
    """``(n_bags, n_positions, n_placed)`` as each group's ``(n_positions * n_offsets, n_group, n_bags)``."""
    xp = namespace(codes)
    turned = xp.permute_dims(codes, (1, 2, 0))
    return [
        xp.reshape(
            _packed(turned[:, problem.placed(group), :]), (-1, group.stop - group.start, codes.shape[0])
        )
        for group in problem.groups
    ]


def _outer(spectra: Array) -> Array:
    xp = namespace(spectra)
    return spectra @ xp.permute_dims(xp.conj(spectra), (0, 2, 1))


def _packed(array: Array) -> Array:
    """`array` in row-major order, which matrix products and long elementwise runs need to be fast."""
    xp = namespace(array)
    return xp.reshape(xp.reshape(array, (-1,)), array.shape)

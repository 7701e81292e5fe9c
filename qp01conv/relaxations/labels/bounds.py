"""The doubly nonnegative bound at a node of a search tree."""

from functools import partial
from typing import Any

import numpy as np

from qp01conv.core.propagation import Box
from qp01conv.presolve.problem import Problem
from qp01conv.relaxations.contract import (
    BranchingRows,
    Offer,
    Relaxation,
    Relaxed,
    Stop,
    by_reduced_costs,
)
from qp01conv.relaxations.labels.branching import efforts
from qp01conv.relaxations.labels.lemma import lemma
from qp01conv.relaxations.labels.regions import Regions
from qp01conv.relaxations.labels.structure import Labelling

LARGEST = 2600  # binaries, as in a QAP of size 50; a step then takes a quarter of a second
# With fewer labels in a group, the semidefinite bound is quicker. It has more kinds of inequality.
_FEWEST_LABELS = 7


class LabelBounds(Relaxation):
    NAME = "doubly nonnegative"
    GIVES_LEMMAS = True
    GIVES_CHOICES = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        model = problem.model
        labelling = Labelling.of(model)
        assert labelling is not None
        self._labelling = labelling
        self._regions: Regions | None = None
        self._cost_size = float(abs(model.Q).sum() + abs(model.q).sum())
        self._wants_proof = problem.wants_proof

    @classmethod
    def offer(cls, problem: Problem) -> Offer | None:
        model = problem.model
        if not problem.is_binary or model.num_variables > LARGEST:
            return None
        labelling = Labelling.of(model)
        if labelling is None or len(labelling.rows) < model.num_rows:
            return None
        labels = model.num_variables / len(labelling.group_rows)
        if labels < _FEWEST_LABELS and not len(labelling.column_rows):
            return None
        return Offer("each group of binaries chooses one label")

    def _find_regions(self, stop: Stop) -> None:
        """Either the items or the locations of a QAP may be the ones that have a layout.

        A stop changes nothing. The node then gets only Gilmore and Lawler's bound, and no state.
        """
        fits = []
        for labelling in filter(None, (self._labelling, self._labelling.transposed())):
            regions = Regions.of(labelling.root, stop)
            if regions is None:
                return
            fits.append((regions, labelling))
        self._regions, self._labelling = min(fits, key=lambda fit: fit[0].misfit)

    def bound(self, box: Box, state: Any, target: float, stop: Stop) -> Relaxed:
        from qp01conv.relaxations.labels.ascent import Ascent  # which loads LAPACK

        if (box[0] == box[1]).all():
            point = box[0].astype(float)
            return Relaxed(self._labelling.model.objective(point), point)
        if self._regions is None:
            self._find_regions(stop)
        program = self._labelling.at(box)
        signs = np.ones((0, program.order), np.int8)
        if self._regions is not None:
            signs = self._regions.signs[:, program.variables]
        ascent = Ascent(program, signs, state, self._cost_size)
        bound = -np.inf
        for work in ascent.rounds(stop):
            self.work += work
            # A certificate costs a few steps. At the root it also shows the progress.
            if state is None or ascent.estimate >= target:
                bound = ascent.certificate().bound
            target = min(target, self.listener(Relaxed(bound)))
            if bound >= target or ascent.is_stalled(target) or stop():
                break
        certificate = ascent.certificate()

        binaries = self._labelling.binaries[program.variables[program.group >= 0] - 1]

        def by_binary(values: np.ndarray) -> np.ndarray:
            result = np.zeros(len(box[0]))
            result[binaries] = values[1 : 1 + len(binaries)]
            return result

        children = by_reduced_costs(certificate.bound, by_binary(certificate.reduced_costs))
        evidence = None
        if self._wants_proof:
            evidence = partial(lemma, program, signs, certificate, binaries, box, children)
        if certificate.bound >= target:
            return Relaxed(certificate.bound, lemma=evidence)
        end = ascent.state()
        means = end.moments[0].clip(0, 1) if end else np.ones(program.order) / 2
        choices = BranchingRows(self._labelling.choices, by_binary(efforts(program, means)))
        point = box[0] + by_binary(means)
        return Relaxed(
            certificate.bound, point, children, state=end, lemma=evidence, choices=choices
        )

"""The best adaptation of one rule, as an integer program over its classes of rows."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from riff_spark.errors import RiffError
from riff_spark.methods.adaptation.formula import Gate
from riff_spark.methods.adaptation.reduction import Bits, Choice, Template
from riff_spark.methods.patterns import Patterns

Weights = NDArray[np.float64]  # the worth of one row of each counter: alpha, beta, -gamma, -delta


@dataclass(frozen=True)
class Adaptation:
    choice: Choice
    counts: tuple[int, ...]  # of the rows that it alerts on, by counter
    benefit: float


def measured(template: Template, classes: Patterns, weights: Weights, choice: Choice) -> Adaptation:
    counts = classes.counts[template.covers(classes.bits, choice)].sum(axis=0)
    return Adaptation(choice, tuple(counts.tolist()), round(float(counts @ weights), 9) + 0.0)


def best_adaptation(template: Template, classes: Patterns, weights: Weights) -> Adaptation:
    """Among equally good adaptations, one in which no slot could take an earlier option."""
    worth, bits = classes.counts @ weights, classes.bits
    open_classes = (worth != 0) & ~template.must_cover(bits)
    choice = (0,) * len(template.options)
    if open_classes.any() and template.gate.has_points:
        choice = _climbed(template, classes, weights)
    elif open_classes.any():
        choice = _Program(template, bits[:, open_classes], worth[open_classes]).solve()
    best = measured(template, classes, weights, choice)
    while True:
        others = (measured(template, classes, weights, other) for other in _preferred_to(best.choice))
        if (other := next((each for each in others if each.benefit >= best.benefit), None)) is None:
            return best
        best = other


def _climbed(template: Template, classes: Patterns, weights: Weights) -> Choice:
    """A sum has too many classes for the program, so one slot changes at a time, from three starts."""
    benefit = cache(lambda choice: measured(template, classes, weights, choice).benefit)
    sizes, summits = list(map(len, template.options)), []
    for start in ((0,) * len(sizes), template.copied, tuple(size - 1 for size in sizes)):
        choice, before = start, None
        while choice != before:
            steps = ((*choice[:at], new, *choice[at + 1 :]) for at, size in enumerate(sizes) for new in range(size))
            choice, before = max([choice, *steps], key=benefit), choice
        summits.append(choice)
    return max(summits, key=benefit)


def _preferred_to(choice: Choice) -> list[Choice]:
    return [(*choice[:slot], early, *choice[slot + 1 :]) for slot, taken in enumerate(choice) for early in range(taken)]


class _Program:
    """A binary variable for each option, and for each gate and class a variable that says whether it is true.

    The objective pushes the gates of a gainful class up and those of a costly one down, so each needs limits on one
    side only, and takes 0 or 1 without being declared whole.
    """

    def __init__(self, template: Template, bits: Bits, worth: NDArray[np.float64]) -> None:
        self._template, self._bits, self._worth = template, bits, worth
        self._options, self._classes = bits.shape
        self._size = self._options + self._classes * _count_gates(template.gate)
        self._next = self._options
        self._constraints: list[LinearConstraint] = []

    def solve(self) -> Choice:
        starts = self._template.starts
        slots = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        one_each = self._ones(slots, np.arange(self._options), len(starts) - 1)
        covered = self._truth(self._template.gate)
        result = milp(
            -(covered.T @ self._worth) / np.abs(self._worth).min(),  # the solver's tolerances are absolute
            constraints=[LinearConstraint(one_each, 1, 1), *self._constraints],
            integrality=np.arange(self._size) < self._options,
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 0},
        )
        if not result.success:
            raise RiffError(f"The solver found no adaptation of rule {self._template.rule.id}: {result.message}")
        return tuple(int(part.argmax()) for part in np.split(result.x[: self._options], starts[1:-1]))

    def _truth(self, gate: Gate | int) -> sparse.csr_array:
        """For each class, the linear form of the variables that equals the gate's truth."""
        if isinstance(gate, int):
            start, end = self._template.starts[gate : gate + 2]
            options, classes = np.nonzero(self._bits[start:end])
            return self._ones(classes, start + options, self._classes)
        own = self._ones(np.arange(self._classes), self._next + np.arange(self._classes), self._classes)
        self._next += self._classes
        inputs = [self._truth(part) for part in gate.inputs]
        gainful, costly = np.flatnonzero(self._worth > 0), np.flatnonzero(self._worth < 0)
        against_all = own - sum(inputs[1:], inputs[0])
        if gate.needs_all:
            self._constraints += [LinearConstraint((own - each)[gainful], ub=0) for each in inputs]
            self._constraints.append(LinearConstraint(against_all[costly], lb=1 - len(inputs)))
        else:
            self._constraints.append(LinearConstraint(against_all[gainful], ub=0))
            self._constraints += [LinearConstraint((own - each)[costly], lb=0) for each in inputs]
        return own

    def _ones(self, rows: NDArray[np.intp], variables: NDArray[np.intp], height: int) -> sparse.csr_array:
        places = rows.astype(np.int32), variables.astype(np.int32)  # scipy 1.14's solver takes no wider index
        return sparse.csr_array((np.ones(len(rows)), places), shape=(height, self._size))


def _count_gates(gate: Gate | int) -> int:
    return 0 if isinstance(gate, int) else 1 + sum(map(_count_gates, gate.inputs))

"""A model as arrays. It never changes, so several masters can share it."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from hourahead.solver.arrays import Flags, Floats
from hourahead.solver.methods.backends.matrices import Linear, Matrices
from hourahead.solver.methods.benders.state_views import StateView
from hourahead.solver.methods.benders.subproblem import Pattern
from hourahead.solver.model.contingency import build_template, most_without_loss, template_key
from hourahead.solver.model.horizon import State
from hourahead.solver.model.parts import Model, StateModel, total


@dataclass(frozen=True)
class Exposure:
    """What a base state shows its contingencies: each pattern's parameters, and each unit's most."""

    base: StateModel
    patterns: list[Pattern]
    envelopes: dict[Pattern, Linear]
    most: Linear


class Compiled:
    def __init__(self, model: Model) -> None:
        self.model = model
        priced = [row for base in model.bases for row in base.balance.values()]
        for period in model.periods:
            priced += period.requirement_rows.values()
            priced += [
                row for by_unit in period.ramp_rows.values() for rows in by_unit.values() for row in rows
            ]
        self.matrices = matrices = Matrices(model.block, model.ledger, priced)
        is_clearing = model.horizon.case.contracts is None
        tiers = (model.start_tiers.get(choice.index, {}) if is_clearing else {} for choice in model.choices)
        self.start_tiers = [[np.array([*map(matrices.row, rows)]) for rows in own.values()] for own in tiers]
        self.period = np.zeros(matrices.width, dtype=np.intp)
        for period in model.periods:
            self.period[matrices.columns_in(period.block)] = period.period.index
        self.views = [StateView(base, matrices) for base in model.bases]
        self.seldom_used, self.rooms = (
            matrices.columns(model.ledger.seldom_used),
            matrices.columns(model.rooms),
        )
        self.guards = np.full(matrices.width, -1)
        for variable, row in model.guards:
            if (place := matrices.row(row)) is not None:
                self.guards[matrices.columns([variable])] = place
        self.store_columns = matrices.columns(
            [mwh for period in model.periods for mwh in period.block.mwh.values()]
            + [mw for base in model.bases for mw in (*base.charge.values(), *base.discharge.values())]
        )
        self.on = matrices.columns(on for choice in model.choices for on in choice.on)
        self.modes = matrices.columns(mode for mode, _ in model.modes)
        self.integers = np.concatenate([self.on, self.modes])
        self._mode_mw = matrices.linear(mw for _, mw in model.modes)
        self._patterns: dict[Hashable, Pattern] = {}
        self._pattern_of: dict[Hashable, Pattern] = {}
        self.exposures = [self._expose(base) for base in model.bases if base.state.contingencies]

    def commitment(self, x: Floats, by_injection: bool = False) -> Floats:
        """The integer columns of x at exact 0 and 1. `by_injection` is for stores that have no mode yet."""
        modes = self.charging(x) if by_injection else _is_on(x[self.modes])
        return np.concatenate([_is_on(x[self.on]), modes]).astype(float)

    def charging(self, x: Floats) -> Floats:
        """Each store's mode, as its injection has it."""
        return (self._mode_mw.at(x) < 0).astype(float)

    def running(self, x: Floats) -> list[Flags]:
        """By period and unit, whether it is on: also where that was never open."""
        by_period = (self.matrices.linear(p.on[unit] for unit in p.units) for p in self.model.periods)
        return [_is_on(on.at(x)) for on in by_period]

    def _expose(self, base: StateModel) -> Exposure:
        patterns = [self._pattern(state) for state in base.state.contingencies]
        envelopes = {
            pattern: self.matrices.linear(parameter.given_by(base) for parameter in pattern.parameters)
            for pattern in dict.fromkeys(patterns)
        }
        drawn = set(base.given.losses).intersection(*(own.view.model.drawn_losses for own in envelopes))
        losses = total(base.given.losses[island] for island in sorted(drawn))
        most = self.matrices.linear([*(most_without_loss(base, unit) for unit in base.units), -losses])
        return Exposure(base, patterns, envelopes, most)

    def _pattern(self, state: State) -> Pattern:
        # Only through its losses does a template depend on the resources that are lost.
        known = state.period, state.topology, state.lost if self.model.horizon.has_losses else frozenset()
        if known not in self._pattern_of:
            key = template_key(self.model.horizon, state)
            if key not in self._patterns:
                self._patterns[key] = Pattern(
                    build_template(self.model.horizon, state, self.model.ledger.penalty)
                )
            self._pattern_of[known] = self._patterns[key]
        return self._pattern_of[known]


def _is_on(values: Floats) -> Flags:
    return values > 0.5

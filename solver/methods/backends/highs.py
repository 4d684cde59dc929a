"""HiGHS, for linear and mixed-integer programs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from math import inf
from typing import Any

import highspy
import numpy as np
from highspy import HighsModelStatus as Status

from hourahead.solver.arrays import Floats, Ints, Sparse
from hourahead.solver.errors import SolveError
from hourahead.solver.methods.backends.clock import Clock, OutOfTime
from hourahead.solver.methods.backends.matrices import Rows
from hourahead.solver.model.parts import Infeasible

AT_BOUND, BASIC = 0, 1
_STATUS = np.array([highspy.HighsBasisStatus(n) for n in range(5)], dtype=object)
_HEURISTICS = tuple(f"mip_heuristic_run_{name}" for name in ("rins", "rens", "root_reduced_cost"))
_STEPS_UNHEEDED = 200
"""A large linear solve asks this often whether it should stop."""
_LARGE_ROWS = 10_000
_NO_PLAN = (Status.kInfeasible, Status.kUnboundedOrInfeasible)
_ENDS_OF_BRANCHING = (
    Status.kOptimal,
    Status.kTimeLimit,
    Status.kInterrupt,
    Status.kSolutionLimit,
    Status.kObjectiveTarget,
)
_ROUNDING = 1e-7


class CutOff(Exception):
    """The least cost is above the cutoff."""


@dataclass(frozen=True)
class IntegerOutcome:
    """`x` is None if none was found in time. An infeasible program has an infinite bound."""

    x: Floats | None
    bound: float


@dataclass(frozen=True)
class Effort:
    """How far to branch. A count of nodes ends alike on every run, which a time would not.

    A solution that costs `enough` or less ends it too. `on_bound` hears of the bound as it rises.
    """

    nodes: int = highspy.kHighsIInf
    finds_plans: bool = True
    enough: float = -inf
    on_bound: Callable[[float], None] | None = None


_ALL = Effort()


@dataclass(frozen=True)
class Basis:
    """HiGHS's status of each column and row."""

    columns: Ints
    rows: Ints

    def grown(self, width: int, height: int) -> "Basis":
        """New columns are at a bound and new rows are slack."""
        columns = np.pad(self.columns, (0, width - len(self.columns)), constant_values=AT_BOUND)
        return Basis(columns, np.pad(self.rows, (0, height - len(self.rows)), constant_values=BASIC))


NO_BASIS = Basis(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))


class Highs:
    """One program, which keeps its basis from one solve to the next.

    A call that HiGHS refuses raises SolveError. So does every later solve, because the program lacks a part.
    """

    def __init__(self) -> None:
        # The stubs that highspy ships lack some of its methods.
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._refusal: str | None = None
        self._set(output_flag=False, threads=1, simplex_callback_frequency=_STEPS_UNHEEDED)

    @classmethod
    def of(cls, cost: Floats, lower: Floats, upper: Floats, rows: Rows, presolve: bool = True) -> "Highs":
        highs = cls()
        if not presolve:
            highs._set(presolve="off")
        highs.add_columns(cost, lower, upper)
        highs.add_rows(rows)
        return highs

    @property
    def steps(self) -> int:
        """Of the last solve."""
        return int(self._highs.getInfo().simplex_iteration_count)

    @property
    def basis(self) -> Basis:
        basis = self._highs.getBasis()
        return Basis(*(np.fromiter(map(int, part), np.intp) for part in (basis.col_status, basis.row_status)))

    @basis.setter
    def basis(self, given: Basis) -> None:
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUS[given.columns].tolist(), _STATUS[given.rows].tolist()
        # HiGHS repairs an alien basis, at the price of one more factorisation.
        basis.alien = bool(np.sum(given.columns == BASIC) != np.sum(given.rows != BASIC))
        basis.valid = True
        self._call("setBasis", basis)

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, entries: Sparse | None = None) -> None:
        if entries is None:
            self._call("addVars", len(cost), lower, upper)
            first = self._highs.getNumCol() - len(cost)
            self.set_costs(first + np.arange(len(cost)), cost)
        else:
            self._call("addCols", len(cost), cost, lower, upper, *_packed(entries.tocsc()))

    def add_rows(self, rows: Rows) -> None:
        self._call("addRows", len(rows.lower), rows.lower, rows.upper, *_packed(rows.matrix.tocsr()))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._call("changeColsBounds", len(columns), columns.astype(np.int32), lower, upper)

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._call("changeColsCost", len(columns), columns.astype(np.int32), cost)

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._call("changeRowsBounds", len(rows), rows.astype(np.int32), lower, upper)

    def solve(self, clock: Clock, cutoff: float = inf) -> tuple[Floats, Floats]:
        """The optimal columns, and each row's dual: the cost of raising its bounds."""
        self._set(objective_bound=cutoff)
        status = self._run(clock, "simplex")
        for solver in ("simplex", "ipx"):
            if status in (Status.kOptimal, Status.kModelEmpty, *_NO_PLAN):
                break
            # Numerical trouble usually comes from the old basis.
            self._call("clearSolver")
            status = self._run(clock, solver)
        if status in _NO_PLAN:
            raise Infeasible
        if status not in (Status.kOptimal, Status.kModelEmpty):
            raise self._failure(status)
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)

    def infeasibility_ray(self) -> Floats | None:
        """The weights of the rows that contradict each other, after a solve that found no solution."""
        # Asked for a ray that it lacks, HiGHS solves again without costs, which can stall for many minutes.
        _, exists = self._call("getDualRayExist")
        with _own_scheduler():
            return np.array(self._call("getDualRay")[2]) if exists else None

    def solve_integer(
        self, clock: Clock, integers: Ints, start: Floats | None, slack: float, effort: Effort = _ALL
    ) -> IntegerOutcome:
        """Branch and cut until the best solution is within `slack` of the bound, or time runs out.

        `start` has a value for every column, and those of the integer columns are known to fit.
        """
        kinds = np.ones(len(integers), dtype=np.uint8)
        self._call("changeColsIntegrality", len(integers), integers.astype(np.int32), kinds)
        if start is not None and len(integers):
            self._call("setSolution", len(start), np.arange(len(start), dtype=np.int32), start)
        self._set(
            mip_rel_gap=0.0,
            mip_abs_gap=slack,
            mip_feasibility_tolerance=1e-7,
            mip_max_nodes=effort.nodes,
            objective_target=effort.enough,
            time_limit=max(clock.deadline - clock.now, 1e-3),
            mip_find_analytic_centre=False,
            mip_heuristic_run_feasibility_jump=start is None and effort.finds_plans,
            mip_allow_restart=effort.finds_plans,
            **dict.fromkeys(_HEURISTICS, effort.finds_plans),
        )
        with _heeding(self._highs.cbMipInterrupt, clock, effort.on_bound):
            status, info = self._status_of_run(), self._highs.getInfo()
        if status == Status.kSolveError:
            raise self._failure(status)
        if status in _NO_PLAN:
            return IntegerOutcome(None, inf)
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        # Unless branching began, HiGHS leaves the node count at -1 and `mip_dual_bound` at 0.
        bound = -inf
        if status == Status.kOptimal and not len(integers):
            bound = info.objective_function_value
        elif status in _ENDS_OF_BRANCHING and info.mip_node_count >= 0:
            bound = info.mip_dual_bound
        return IntegerOutcome(np.array(self._highs.getSolution().col_value) if found else None, bound)

    def _run(self, clock: Clock, solver: str) -> Status:
        # HiGHS counts its time limit over all runs of one object.
        self._set(solver=solver, time_limit=self._highs.getRunTime() + clock.left())
        is_long = clock.can_stop and self._highs.getNumRow() > _LARGE_ROWS
        with _heeding(self._highs.cbSimplexInterrupt, clock) if is_long else nullcontext():
            status = self._status_of_run()
        if status in (Status.kTimeLimit, Status.kInterrupt):
            raise OutOfTime
        if status == Status.kObjectiveBound:
            raise CutOff
        return status

    def _status_of_run(self) -> Status:
        """After a run that failed, the model's status may still be that of the run before."""
        if self._refusal is not None:
            raise SolveError(self._refusal)
        with _own_scheduler():
            has_failed = self._highs.run() == highspy.HighsStatus.kError
        status: Status = Status.kSolveError if has_failed else self._highs.getModelStatus()
        if status == Status.kModelEmpty:
            # With no columns, as when all are asleep, HiGHS does not look at the rows.
            lp = self._highs.getLp()
            if max(lp.row_lower_, default=0) > _ROUNDING or min(lp.row_upper_, default=0) < -_ROUNDING:
                return Status.kInfeasible
        return status

    def _set(self, **options: bool | int | float | str) -> None:
        for name, value in options.items():
            self._call("setOptionValue", name, value)

    def _call(self, method: str, *arguments: object) -> Any:
        """Some methods give their status alone, and some give it first of several values."""
        answer = getattr(self._highs, method)(*arguments)
        if (answer[0] if isinstance(answer, tuple) else answer) == highspy.HighsStatus.kError:
            self._refusal = f"HiGHS refused the call {method}; a number may be too large for it"
            raise SolveError(self._refusal)
        return answer

    def _failure(self, status: Status) -> SolveError:
        return SolveError(f"HiGHS ended with the status {self._highs.modelStatusToString(status)!r}")


@contextmanager
def _heeding(moments: Any, clock: Clock, on_bound: Callable[[float], None] | None = None) -> Iterator[None]:
    """Let HiGHS ask at these moments whether to stop, since a deadline can be brought forward."""

    def answer(event: Any) -> None:
        event.interrupt(clock.is_over)
        if on_bound is not None:
            on_bound(event.data_out.mip_dual_bound)

    moments.subscribe(answer)
    try:
        yield
    finally:
        moments.unsubscribe(answer)


@contextmanager
def _own_scheduler() -> Iterator[None]:
    """HiGHS keeps a scheduler for each calling thread, and refuses a run that asks for another size.

    So ours replaces any that the caller's own use of highspy left, and goes again. It takes microseconds.
    """
    highspy.Highs.resetGlobalScheduler(False)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(False)


def _packed(matrix: Sparse) -> tuple[int, Sparse, Sparse, Floats]:
    return matrix.nnz, matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32), matrix.data

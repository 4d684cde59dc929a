"""A mixed-integer program with a cost of weighted squares, and rows whose bounds can be nudged by label."""

from collections import defaultdict
from math import inf

import clarabel
import highspy
import numpy as np
from scipy import sparse

GAP = 1e-7


class Program:
    def __init__(self):
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.setOptionValue("mip_rel_gap", GAP)
        self.highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
        self.cost = self.highs.expr()
        self.squares = []
        self.integers = []
        self.labelled = defaultdict(list)

    def variable(self, low=-inf, high=inf, price=0.0):
        variable = self.highs.addVariable(lb=float(low), ub=float(high))
        self.cost += float(price) * variable
        return variable

    def binary(self):
        self.integers.append(self.highs.addBinary())
        return self.integers[-1]

    def row(self, expression, low=-inf, high=0.0, label=None):
        """low ≤ expression ≤ high."""
        if low > -inf or high < inf:
            expression = self.highs.expr() + expression
            shift = expression.constant or 0.0
            columns, values = expression.unique_elements()
            self.labelled[label].append(self.highs.getNumRow())
            status = self.highs.addRow(low - shift, high - shift, len(columns), columns, values)
            assert status != highspy.HighsStatus.kError

    def equal(self, expression, label=None):
        self.row(expression, 0.0, 0.0, label)

    def square(self, weight, expression):
        if weight > 0:
            self.squares.append((weight, self.variable()))
            self.equal(expression - self.squares[-1][1])

    def minimum(self):
        """The least cost, or inf. Squares are bounded from below by tangents until the bound meets a plan."""
        self.highs.setObjective(self.cost)
        if not self.squares:
            return self._linear(self.highs)[0]
        master = highspy.Highs()
        master.passOptions(self.highs.getOptions())
        master.passModel(self.highs.getLp())
        tops = [master.addVariable(obj=float(weight)).index for weight, _ in self.squares]
        best, tried = inf, set()
        while True:
            bound, values = self._linear(master)
            if bound >= best - GAP * abs(best) or bound == inf:
                return best
            choice = tuple(round(values[integer.index]) for integer in self.integers)
            if choice in tried:
                return best
            tried.add(choice)
            self.fix(zip(self.integers, choice, strict=True))
            cost, values = self._quadratic()
            best = min(best, cost)
            for top, (_, root) in zip(tops, self.squares, strict=True):
                at = values[root.index]
                master.addRow(-at * at, inf, 2, np.array([top, root.index]), np.array([1.0, -2 * at]))

    def fix(self, pairs):
        for variable, value in pairs:
            self.highs.changeColBounds(variable.index, value, value)
            self.highs.setContinuous(variable)
        self.highs.setObjective(self.cost)

    def linearise(self):
        """Replace each square by its tangent at the optimum. The least cost and its slopes stay the same."""
        values = self._quadratic()[1] if self.squares else ()
        for weight, root in self.squares:
            at = float(values[root.index])
            self.cost += float(weight) * (2 * at * root - at * at)
        self.squares = []
        self.highs.setObjective(self.cost)

    def nudged(self, label=None, step=0.0):
        """The least cost of the linearised program, with the bounds of the labelled rows raised by `step`."""
        rows = [(n, *self.highs.getRow(n)[1:3]) for n in self.labelled[label]] if step else []
        for n, low, high in rows:
            self.highs.changeRowBounds(n, low + step, high + step)
        cost = self._linear(self.highs)[0]
        for n, low, high in rows:
            self.highs.changeRowBounds(n, low, high)
        return cost

    @staticmethod
    def _linear(highs):
        highs.run()
        if "unbounded" in highs.modelStatusToString(highs.getModelStatus()).lower():
            # At so tight a tolerance, HiGHS says this of some programs that have an optimum.
            highs.setOptionValue("mip_feasibility_tolerance", 1e-6)
            highs.run()
        status = highs.modelStatusToString(highs.getModelStatus())
        assert status in ("Optimal", "Infeasible"), status
        return highs.getObjectiveValue() if status == "Optimal" else inf, highs.getSolution().col_value

    def _quadratic(self):
        self.highs.ensureColwise()
        lp = self.highs.getLp()
        entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
        rows = sparse.vstack([sparse.csc_array(entries, (lp.num_row_, lp.num_col_)), sparse.eye(lp.num_col_)])
        rows = rows.tocsr()
        low, high = np.r_[lp.row_lower_, lp.col_lower_], np.r_[lp.row_upper_, lp.col_upper_]
        fixed = low == high
        below, above = (high < inf) & ~fixed, (low > -inf) & ~fixed
        curvature = np.zeros(lp.num_col_)
        for weight, root in self.squares:
            curvature[root.index] = 2 * weight
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        solution = clarabel.DefaultSolver(
            sparse.diags(curvature, format="csc"),
            np.array(lp.col_cost_),
            sparse.vstack([rows[fixed], rows[below], -rows[above]], format="csc"),
            np.r_[high[fixed], high[below], -low[above]],
            [clarabel.ZeroConeT(fixed.sum()), clarabel.NonnegativeConeT(below.sum() + above.sum())],
            settings,
        ).solve()
        if str(solution.status).endswith("Solved"):
            return solution.obj_val + lp.offset_, solution.x
        assert self._linear(self.highs)[0] == inf, solution.status
        return inf, None

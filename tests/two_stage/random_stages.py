"""Seeded two-stage instances as spec text, and their optima by enumeration with SciPy alone."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def linear(weights, names):
    return " + ".join(f"({float(w)!r}) * {name}" for w, name in zip(weights, names, strict=True) if w) or "0"


def number(value):
    return f"({float(value)!r})"


@dataclass
class Instance:
    """Rows are `(own @ x + later @ y + given @ u + u @ mixed @ x) * scale`, at most `limit` or equal to it."""

    own: np.ndarray
    later: np.ndarray
    given: np.ndarray
    mixed: np.ndarray
    limit: np.ndarray
    equal: np.ndarray
    scale: np.ndarray
    x_cost: np.ndarray
    y_cost: np.ndarray
    u_cost: np.ndarray
    x_upper: np.ndarray
    x_whole: np.ndarray
    y_lower: np.ndarray
    y_upper: np.ndarray

    def text(self, uncertain, objective=""):
        xs, ys = [f"x{j}" for j in range(len(self.x_cost))], [f"y{j}" for j in range(len(self.y_cost))]
        us = [f"u[{k + 1}]" for k in range(len(self.u_cost))]
        lines = [f"set K = 1 .. {len(us)}", objective, uncertain]
        for name, whole, upper in zip(xs, self.x_whole, self.x_upper, strict=True):
            lines.append(f"var {name} {': binary' if whole else f'in 0 .. {number(upper)}'}")
        lines += [f"var {y} in {a} .. {b}" for y, a, b in zip(ys, self.y_lower, self.y_upper, strict=True)]
        names = [*xs, *ys, *us, *(f"{u} * {x}" for u in us for x in xs)]
        for r, scale in enumerate(self.scale):
            weights = (
                np.concatenate([self.own[r], self.later[r], self.given[r], self.mixed[r].ravel()]) * scale
            )
            lines.append(
                f"require {linear(weights, names)} {'==' if self.equal[r] else '<='} {number(self.limit[r] * scale)}"
            )
        lines.append(
            f"cost {linear(np.concatenate([self.x_cost, self.y_cost, self.u_cost]), [*xs, *ys, *us])}"
        )
        return "\n".join([*lines, f"recourse {', '.join(ys)}"])

    def optimum(self, outcomes, risk, fixed=None):
        """`risk(count)` gives extra columns' costs, bounds, and rows over (each outcome's cost, those columns)."""
        count, nx, ny = len(outcomes), len(self.x_cost), len(self.y_cost)
        extra_cost, extra_lower, links = risk
        width = nx + count * ny + count + len(extra_lower)
        rows, lower, upper = [], [], []
        for s, u in enumerate(outcomes):
            block = np.zeros((len(self.limit) + 1, width))
            block[:-1, :nx] = self.own + np.einsum("k,rkj->rj", u, self.mixed)
            block[:, nx + s * ny : nx + (s + 1) * ny] = np.vstack([self.later, self.y_cost])
            block[-1, nx + count * ny + s] = -1
            ends = np.append(self.limit - self.given @ u, -self.u_cost @ u)
            rows.append(block)
            lower.append(np.where(np.append(self.equal, True), ends, -np.inf))
            upper.append(ends)
        rows.append(np.hstack([np.zeros((len(links), nx + count * ny)), links]))
        constraint = LinearConstraint(
            np.vstack(rows),
            np.concatenate([*lower, np.full(len(links), -np.inf)]),
            np.concatenate([*upper, np.zeros(len(links))]),
        )
        low = np.concatenate(
            [np.zeros(nx), np.tile(self.y_lower, count), np.full(count, -np.inf), extra_lower]
        )
        high = np.concatenate(
            [self.x_upper, np.tile(self.y_upper, count), np.full(count + len(extra_lower), np.inf)]
        )
        if fixed is not None:
            low[: len(fixed)] = high[: len(fixed)] = fixed
        cost, whole = (
            np.concatenate([self.x_cost, np.zeros(count * ny), extra_cost]),
            np.pad(self.x_whole, (0, width - nx)),
        )

        def solved(objective):
            options = {"mip_rel_gap": 0, "presolve": False}
            return milp(
                objective,
                constraints=constraint,
                bounds=Bounds(low, high),
                integrality=whole,
                options=options,
            )

        found = solved(cost)
        return found.fun if found.status == 0 else -np.inf if solved(0 * cost).status == 0 else np.inf


def worst(count):
    return np.append(np.zeros(count), 1), [-np.inf], np.hstack([np.eye(count), -np.ones((count, 1))])


def mean(weights):
    return weights, [], np.zeros((0, len(weights)))


def tail(weights, level, share):
    count = len(weights)
    cost = np.concatenate([(1 - share) * weights, [share], share * weights / (1 - level)])
    return cost, [-np.inf] + [0] * count, np.hstack([np.eye(count), -np.ones((count, 1)), -np.eye(count)])


def instance(generator, entries, multiplied=True):
    """With equations, free variables, badly scaled rows, and a recourse that is often incomplete."""
    nx, ny, height = generator.integers(2, 5), generator.integers(2, 6), generator.integers(2, 6)

    def sparse(*shape, share=0.6):
        return generator.integers(-4, 5, shape) * (generator.random(shape) < share) * 1.0

    whole = np.arange(nx) < 2
    upper = np.where(whole, 1, generator.integers(3, 9, nx))
    own, later, given = sparse(height, nx), sparse(height, ny, share=0.7), sparse(height, entries, share=0.5)
    equal, free = generator.random(height) < 0.25, generator.random(ny) < 0.15
    limit = (
        own @ np.round(generator.random(nx) * upper)
        + later @ generator.uniform(1, 4, ny)
        + ~equal * generator.uniform(0, 6, height)
    )
    costs = generator.integers(-1, 9, ny) * 1.0
    low, high = (
        np.where(free, -np.inf, 0),
        np.where((generator.random(ny) < 0.5) & ~free | (costs < 0), 9, np.inf),
    )
    if generator.random() < 0.4:
        slack = np.hstack([-np.eye(height), np.eye(height)[:, equal]])
        later, costs = np.hstack([later, slack]), np.append(costs, generator.integers(20, 90, slack.shape[1]))
        low, high = (
            np.pad(low, (0, slack.shape[1])),
            np.pad(high, (0, slack.shape[1]), constant_values=np.inf),
        )
    return Instance(
        own, later, given, sparse(height, entries, nx, share=0.1 * multiplied * (generator.random() < 0.4)) / 4,
        np.round(limit, 2), equal, 10.0 ** (generator.integers(-4, 5, height) * (generator.random() < 0.4)),
        generator.integers(-3, 7, nx) * 1.0, costs, sparse(entries, share=0.3), upper * 1.0, whole, low, high,
    )  # fmt: skip


def corners(matrix, limit):
    """The vertices of `matrix @ u <= limit`."""
    found = []
    for rows in map(list, itertools.combinations(range(len(matrix)), matrix.shape[1])):
        if abs(np.linalg.det(matrix[rows])) > 1e-9:
            point = np.linalg.solve(matrix[rows], limit[rows])
            if (matrix @ point <= limit + 1e-9).all():
                found.append(point)
    return np.unique(np.round(found, 10), axis=0)


def polyhedron(generator, entries):
    matrix = np.vstack(
        [np.eye(entries), -np.eye(entries), generator.integers(-2, 4, (generator.integers(1, 3), entries))]
    )
    return matrix, np.round(generator.uniform(0.2, 2, len(matrix)), 1)


def a_set(generator, entries):
    """A declaration of `u`, and points that include every vertex of its set."""
    kind, names = generator.integers(4), [f"u[{k + 1}]" for k in range(entries)]
    if kind == 0:
        matrix, limit = polyhedron(generator, entries)
        rows = "; ".join(
            f"{linear(row, names)} <= {end}" for row, end in zip(matrix, limit, strict=True) if row.any()
        )
        return f"uncertain u[K] in {{ {rows} }}", corners(matrix, limit)
    low, high = -generator.integers(0, 3, entries) * 0.5, generator.integers(0, 4, entries) * 0.5
    if kind == 1:
        return f"uncertain u[K] in box({low.tolist()}, {high.tolist()})", np.array(
            list(itertools.product(*zip(low, high, strict=True)))
        )
    budget = generator.choice([0.5, 1, 1.5, 2, 2.25])
    shares = np.array(
        [
            s
            for s in itertools.product({0, 1, -1, budget % 1, -(budget % 1)}, repeat=entries)
            if np.abs(s).sum() <= budget
        ]
    )
    points = np.unique(np.where(shares > 0, shares * high, -shares * low), axis=0)
    return f"uncertain u[K] in budget(0, {low.tolist()}, {high.tolist()}, {budget})", points


def assert_true(result, optimum, proved=True):
    """The result has this optimum, and no bound on the way was on the wrong side of it."""
    if not np.isfinite(optimum):
        assert result.status == ("infeasible" if optimum > 0 else "unbounded")
        return
    noise = 5e-6 * max(1, abs(optimum))
    for step in [*result.iterations, {"lower": result.bound, "upper": result.objective}]:
        assert step["lower"] is None or step["lower"] <= optimum + noise
        assert step["upper"] is None or step["upper"] >= optimum - noise
    assert result.max_violation <= 1e-6
    if proved or result.status == "optimal":
        assert result.status == "optimal"
        assert result.objective <= optimum + noise

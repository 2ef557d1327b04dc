"""The textbook semidefinite program over testers, as a check that shares no code with qcp."""

from functools import reduce

import cvxpy as cp
import numpy as np
import scipy.linalg


def choi(kraus):
    """On input ⊗ output."""
    vectors = np.swapaxes(kraus, 1, 2).reshape(len(kraus), -1)
    matrix = vectors.T @ vectors.conj()
    return matrix if np.abs(matrix.imag).max() > 1e-14 else matrix.real


def comb_optimum(
    problem, criterion="unambiguous", solver="CLARABEL", budget=None, within=0, **options
):
    """The best success and the solver's status. The matrices have side (d_in d_out)^N."""
    steps, (_, outputs, inputs) = problem.steps, problem.before.kraus.shape
    before, after = choi(problem.before.kraus), choi(problem.after.kraus)
    combs = [reduce(np.kron, [before] * k + [after] * (steps - k)) for k in range(steps + 1)]
    kind = "hermitian" if any(map(np.iscomplexobj, combs)) else "symmetric"
    constraints = []

    def positive(size):
        matrix = cp.Variable((size, size), **{kind if size > 1 else "symmetric": True})
        constraints.append(matrix >> 0)
        return matrix

    whole = np.eye(1)
    for _ in range(steps):
        marginal = positive(whole.shape[0] * inputs)
        constraints.append(cp.partial_trace(marginal, (whole.shape[0], inputs), 1) == whole)
        whole = cp.kron(marginal, np.eye(outputs))

    def probability(element, comb):
        value = cp.sum(cp.multiply(element, comb.T))
        return cp.real(value) if kind == "hermitian" else value

    successes, wrong = [0] * len(combs), 0
    for answer in range(len(combs)):
        others = [k for k in range(len(combs)) if abs(k - answer) > within]
        support = np.eye(len(combs[0]))
        if criterion == "unambiguous" and others:
            support = scipy.linalg.null_space(sum(combs[k] for k in others), rcond=1e-12)
        if not support.size:
            continue
        element = support @ positive(support.shape[1]) @ support.conj().T
        whole = whole - element
        for k, comb in enumerate(combs):
            if k not in others:
                successes[k] += probability(element, comb)
            elif budget is not None:
                wrong += problem.prior[k] * probability(element, comb)
    if budget is not None:
        constraints.append(wrong <= budget)
    constraints.append(whole >> 0)

    successes = cp.hstack(successes)
    goal = cp.min(successes) if problem.minimax else problem.prior @ successes
    program = cp.Problem(cp.Maximize(goal), constraints)
    program.solve(solver=solver, **options)
    return program.value, program.status

"""Check a certificate from `qcp bounds --certificate`: python check_certificate.py proof.npz

This needs NumPy alone. Read it beside docs/theory/marginal.md, whose symbols and equations it uses.
The file states a problem, which is printed so that you can see whether it is yours. All its other
numbers are dual variables. Any values of those prove some bound, so wrong ones only weaken it.
"""

import math
import sys
from typing import Any, NoReturn

import numpy as np

Array = np.ndarray[Any, Any]
Path = tuple[int, ...]

# Σ K†K has to be this close to I, and a sum of probabilities this close to 1.
NEARLY = 1e-9
# Nothing overflows while all entries are below this.
LARGEST = 1e50


def refuse(reason: str) -> NoReturn:
    raise ValueError(reason)


class Entries(dict[str, Array]):
    """The file's arrays. Each is checked, and removed, as it is read."""

    def is_text(self, name: str) -> bool:
        return name in self and self[name].dtype.kind == "U"

    def take(self, name: str, kinds: str, shape: tuple[int, ...] | None) -> Array:
        found = self.pop(name) if name in self else refuse(f"{name} is missing")
        if found.dtype.kind not in kinds or shape not in (None, found.shape):
            refuse(f"{name} has the wrong type or shape")
        return found

    def word(self, name: str, *choices: str) -> str:
        found = str(self.take(name, "U", ()))
        return found if found in choices else refuse(f"{name} is not {' or '.join(choices)}")

    def whole(self, name: str, least: int, most: int) -> int:
        found = int(self.take(name, "iu", ()))
        return found if least <= found <= most else refuse(f"{name} is not in {least}..{most}")

    def numbers(self, name: str, shape: tuple[int, ...] | None, kinds: str = "iufc") -> Array:
        found = self.take(name, kinds, shape).astype(complex)
        return found if (abs(found) < LARGEST).all() else refuse(f"{name} is huge or not a number")

    def weights(self, name: str, *shape: int) -> Array:
        found = self.numbers(name, shape, "iuf").real
        return found if (found >= 0).all() else refuse(f"{name} is negative")

    def hermitian(self, name: str, *shape: int) -> Array:
        """Any Hermitian matrices will do, so take the Hermitian part of what is there."""
        found = self.numbers(name, shape)
        return (found + found.conj().swapaxes(-1, -2)) / 2

    def channel(self, name: str) -> Array:
        """Kraus operators K (Σ K†K)^(-1/2), so that no loss of trace adds up over the uses."""
        kraus = self.numbers(name, None)
        if kraus.ndim != 3 or kraus.size == 0:
            refuse(f"{name} is no list of matrices")
        values, vectors = np.linalg.eigh(np.einsum("koa,kob->ab", kraus.conj(), kraus))
        if not (abs(values - 1) <= NEARLY).all():
            refuse(f"{name} does not preserve the trace")
        return np.asarray(kraus @ (vectors / np.sqrt(values)) @ vectors.conj().T)


class Certificate:
    """The problem that a file states, and the bound that its dual variables prove."""

    def __init__(self, file: Entries) -> None:
        self.file = file
        file.word("format", "qcp-certificate")
        file.whole("version", 1, 1)
        self.before, self.after = file.channel("before"), file.channel("after")
        if self.before.shape[1:] != self.after.shape[1:]:
            refuse("before and after act on different systems")
        self.operators = np.concatenate([self.before, self.after])
        self.criterion = file.word("criterion", "unambiguous", "min-error", "max-wrong")
        self.within = file.whole("within", 0, 100_000)
        self.budget = self.penalty = 0.0
        if self.criterion == "max-wrong":
            self.budget, self.penalty = (float(file.weights(n)) for n in ("max_wrong", "penalty"))

        is_endless = file.is_text("steps") and file.word("steps", "endless")
        self.steps = math.inf if is_endless else file.whole("steps", 1, 10**15)
        self.uses = m = file.whole("uses", 1, int(min(self.steps, 1_000)))
        if m == 1 < self.steps:
            refuse("a marginal of one use does not determine a success")
        self.prior = np.full(m + 1, 1 / (m + 1))
        self.aim = file.word("prior", "uniform", "minimax") if file.is_text("prior") else "given"
        if self.aim == "given":
            self.prior = file.weights("prior", m + 1)
            if m != self.steps or abs(self.prior.sum() - 1) > NEARLY:
                refuse("the prior is no distribution over the change points of one marginal")
            self.prior = self.prior / self.prior.sum()
        # The worst success is at most any average of the successes, so minimax may choose one.
        self.rewards = file.weights("rewards", m + 1) if self.aim == "minimax" else np.ones(m + 1)

        # paths[n] lists the sequences of n operators, in lexicographic order. The operators of
        # before are numbered first, and none of them follows one of after.
        self.paths: list[list[Path]] = [[()]]
        for n in range(1, m + 1):
            self.paths.append([(*x, i) for x in self.paths[-1] for i in self.may_follow(x)])
            if len(self.paths[n]) > 10_000:
                refuse("the marginal is too large to check")

    def may_follow(self, path: Path) -> range:
        has_changed = self.change_point(path) < len(path)
        return range(len(self.before) if has_changed else 0, len(self.operators))

    def change_point(self, path: Path) -> int:
        return sum(i < len(self.before) for i in path)

    def answers(self, uses: int) -> list[int | None]:
        """The two outermost stand for all beyond them. Under minimum error, none is no use."""
        named = range(-self.within, uses + self.within + 1)
        return [*named] if self.criterion == "min-error" else [*named, None]

    def bound(self) -> float:
        """λε, plus the most that the marginals can earn, for rewards that add up to 1."""
        m, steps = self.uses, self.steps
        # For each kind of marginal: its share of the sum, and the weight of each change point.
        point = np.eye(m + 1)
        if m == steps:
            parts = {"whole": (1.0, self.prior)}
        elif steps == math.inf:
            parts = {"inner": (1.0, point[1])}
        else:
            each = 1 / (steps + 1)
            parts = {"first": (each, point[0]), "inner": ((steps - m + 1) * each, point[1])}
            parts["last"] = each, point[2:].sum(axis=0)
        if m < steps:
            side, answers = len(self.paths[m - 1]), self.answers(m - 1)
            self.y = dict(
                zip(answers, self.file.hermitian("Y", len(answers), side, side), strict=True)
            )
        unit = sum(share * weights @ self.rewards for share, weights in parts.values())
        if abs(unit - 1) > NEARLY:
            refuse("the rewards do not add up to 1")
        earned = sum(share * self.most(kind, weights) for kind, (share, weights) in parts.items())
        if self.file:
            refuse(f"these entries have no meaning here: {sorted(self.file)!a}")
        return float((self.penalty * self.budget + earned) / unit)

    def most(self, kind: str, weights: Array) -> float:
        """The most that one marginal earns: W_0, plus the repair of each condition (2).

        The paths of each change point have the total probability 1. So tr G_n = tr M_(n+1) = n + 1,
        and a condition that falls short by s I is made good by s times that trace.
        """
        uses = self.uses - (kind in ("first", "last"))
        sides = [len(paths) for paths in self.paths[: uses + 1]]
        w = [self.file.hermitian(f"W_{kind}_{n}", side, side) for n, side in enumerate(sides)]
        k = np.array([self.change_point(x) for x in self.paths[uses]])
        # The change points of the last overlap are the last ones of the sequence.
        place = k + (kind == "last")
        worst = 0.0
        for a in self.answers(uses):
            terms, kept = [-w[uses], *self.payments(kind, a)], np.ones(len(k), dtype=bool)
            if a is not None:
                is_right = abs(a - k) <= self.within
                gain = np.where(is_right, self.rewards[place], -self.penalty)
                terms.append(np.diag(weights[place] * gain))
                kept = is_right if self.criterion == "unambiguous" else kept
            worst = max(worst, self.shortfall(sum(terms)[np.ix_(kept, kept)], terms))
        total = w[0].real.item() + (uses + 1) * worst
        for n in range(1, uses + 1):
            spread = np.kron(w[n - 1], np.eye(self.operators.shape[2]))
            total += n * self.shortfall(self.pulled_back(w[n], n) - spread, [w[n], spread])
        return float(total)

    def payments(self, kind: str, a: int | None) -> list[Array]:
        """The terms of R_a that a marginal receives at one overlap, and pays at the next."""
        if kind != "inner":
            return [] if kind == "whole" else [-self.y[a] if kind == "first" else self.y[a]]
        m, terms = self.uses, []
        number = {x: row for row, x in enumerate(self.paths[m])}
        # The two sides of (1): before in the first use, or after in the last.
        for i in range(len(self.operators)):
            term = np.zeros((len(number), len(number)), dtype=complex)
            if i < len(self.before):
                rows = [number[i, *x] for x in self.paths[m - 1]]
                term[np.ix_(rows, rows)] = -self.y[a if a is None else max(a - 1, -self.within)]
            else:
                rows = [number[*x, i] for x in self.paths[m - 1]]
                term[np.ix_(rows, rows)] = self.y[a if a is None else min(a, m - 1 + self.within)]
            terms.append(term)
        return terms

    def pulled_back(self, w: Array, n: int) -> Array:
        """Φ†(W_n), where G_n[xi, yj] = Φ(M_n)[xi, yj] = Σ_ab ⟨a|K_i†K_j|b⟩ M_n[xa, yb]."""
        number = {x: row for row, x in enumerate(self.paths[n - 1])}
        _, outputs, inputs = self.operators.shape
        step = np.zeros((outputs, len(w), len(number), inputs), dtype=complex)
        for row, path in enumerate(self.paths[n]):
            step[:, row, number[path[:-1]]] = self.operators[path[-1]]
        return np.asarray(sum(s.T @ w @ s.conj() for s in step.reshape(outputs, len(w), -1)))

    def shortfall(self, excess: Array, sources: list[Array]) -> float:
        """An s ≥ 0 with excess ⪯ s I, for a matrix that was computed from `sources`.

        Each operation errs by at most 2^-53 of its operands. The allowance for that grows with the
        length of the sums and with the sources' norms, which Φ† magnifies by at most 2d.
        """
        operations = 100 + len(excess) + self.operators.size
        size = 1 + self.penalty + sum(float(np.linalg.norm(source)) for source in sources)
        allowance = 2.0**-52 * operations * 2 * self.operators.shape[2] * size
        top = float(np.linalg.eigvalsh(excess)[-1])
        return max(top, 0.0) + allowance if math.isfinite(top) else refuse("no eigenvalue")

    def __str__(self) -> str:
        rule = f"wrong at most {self.budget}" if self.criterion == "max-wrong" else self.criterion
        return (
            f"Kraus operators before the change:\n{self.before}\n"
            f"Kraus operators after the change:\n{self.after}\n"
            f"uses: {self.steps}, in marginals of {self.uses}\n"
            f"prior: {self.prior.tolist() if self.aim == 'given' else self.aim}\n"
            f"criterion: {rule}\nwindow: {self.within}"
        )


def main(name: str) -> None:
    try:
        with np.load(name, allow_pickle=False) as file:
            certificate = Certificate(Entries({key: np.asarray(file[key]) for key in file}))
        bound = math.ceil(min(certificate.bound(), 1.0) * 1e9) / 1e9
    except Exception as error:  # Whatever is wrong with the file, it proves nothing.
        sys.exit(f"This file proves no bound: {error}")
    with np.printoptions(floatmode="unique", threshold=sys.maxsize, linewidth=100):
        print(certificate)
    print(f"Proved: no tester has a success above {bound:.9f}")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)

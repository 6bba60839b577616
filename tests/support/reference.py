"""The models written again from their definitions, slowly and plainly, to check the core
against.
"""

import itertools
import math
from fractions import Fraction

import numpy as np


def sigmoid(eta):
    return 1 / (1 + math.exp(-eta))


def binomial(n, eta):
    p, q = sigmoid(eta), sigmoid(-eta)
    return np.array([math.comb(n, k) * p**k * q ** (n - k) for k in range(n + 1)])


def cumulative(eta, thresholds):
    return -np.diff([1, *(sigmoid(eta - c) for c in thresholds), 0])


def aggregate(kind, classes, weights, n_classes):
    if kind == "count":
        return sum(classes)
    if kind == "alphabetic":
        lists = list(itertools.combinations_with_replacement(range(n_classes), len(classes)))
        return lists.index(tuple(sorted(classes))) / len(lists)
    weights = [Fraction(w) for w in weights]
    mean = sum(w * c for w, c in zip(weights, classes, strict=True)) / sum(weights)
    if kind == "floor":
        mean = math.floor(mean)
    if kind == "round":
        mean = round(mean + 1) - 1  # Python sends ties to the even number
    return float(mean) / n_classes


class Reference:
    """``weights`` has a dense matrix per ring. ``columns`` maps a column's name to its cells."""

    def __init__(self, model, survey, params, weights, columns=None):
        self.model, self.params, self.columns = model, params, columns or {}
        self.y, self.D = survey.classes, survey.n_classes
        self.K = model.bank_classes or self.D
        self.on = model.formulas
        self.first_year = "persistence" in self.on or "migration" in self.on
        patches, times = self.y.shape
        self.f = np.zeros((patches, times, len(weights)))
        for (ring, w), i, t in itertools.product(enumerate(weights), range(patches), range(times)):
            seen = [j for j in range(patches) if j != i and w[i, j] > 0 and self.y[j, t] >= 0]
            if seen:
                classes = self.y[seen, t].tolist()
                self.f[i, t, ring] = aggregate(model.aggregate, classes, w[i, seen], self.D)
            elif t:
                self.f[i, t, ring] = self.f[i, t - 1, ring]

    def value(self, name, i, t):
        extra = (self.params.get(f"{name}:{c}", 0) * v[i, t] for c, v in self.columns.items())
        return self.params.get(name, 0) + sum(extra)

    def by_ring(self, name, i, t):
        rings = self.f.shape[2]
        names = [name] if rings == 1 else [f"{name}_ring{r + 1}" for r in range(rings)]
        return np.array([self.value(n, i, t) for n in names])

    def free(self, role, size, **parents):
        given = ",".join(f"{k}={v}" for k, v in parents.items() if v is not None)
        odds = np.exp([0, *(self.params[f"{role}[{k}|{given}]"] for k in range(1, size))])
        return odds / odds.sum()

    def emission(self, i, t, x, earlier):
        def v(name):
            return self.value(name, i, t)

        D, law = self.D, self.model.emission
        if self.first_year and t == 0:
            return binomial(D - 1, v("initial_plants"))
        earlier = earlier if "persistence" in self.on else 0
        f = self.f[i, t - 1] * ("migration" in self.on)
        if self.model.gated and x == 0 and earlier == 0 and not f.any():
            return np.eye(D)[0]
        if law == "occupancy":
            return binomial(1, v("germination"))
        if law == "table":
            plants = earlier if "persistence" in self.on else None
            near = round(f[0] * D) if "migration" in self.on else None
            return self.free("emission", D, bank=x, plants=plants, neighbours=near)
        eta = v("emergence") + v("germination") * x / self.K + v(f"emergence_class_{x}")
        eta += v("persistence") * earlier / D + self.by_ring("migration", i, t) @ f
        if law == "ordinal":
            gaps = [math.exp(v(f"threshold_gap_{k}")) for k in range(1, D - 1)]
            return cumulative(eta, np.cumsum([0, *gaps]))
        zeros = sigmoid(v("excess_zeros")) if law == "zero-inflated" else 0
        return zeros * np.eye(D)[0] + (1 - zeros) * binomial(D - 1, eta)

    def transition(self, i, t, x, y):
        def v(name):
            return self.value(name, i, t)

        K, D, f, law = self.K, self.D, self.f[i, t], self.model.transition
        if self.first_year and t == 0:
            spread = self.by_ring("initial_colonisation", i, t) @ f
            return binomial(K - 1, v("initial") + v("initial_production") * y / D + spread)
        if law == "occupancy":
            s, c = (sigmoid(v(n)) * (n in self.on) for n in ("survival", "seed_rain"))
            k = [
                sigmoid(r) * ("colonisation" in self.on) for r in self.by_ring("colonisation", i, t)
            ]
            empty = (1 - s * x) * (1 - y) * (1 - c) * np.prod((1 - np.array(k)) ** f)
            return np.array([empty, 1 - empty])
        if law == "table":
            near = round(f[0] * D) if "colonisation" in self.on else None
            bank = x if "survival" in self.on else None
            return self.free("transition", K, bank=bank, plants=y, neighbours=near)
        supply = v("seed_rain") + v("production") * y / D + self.by_ring("colonisation", i, t) @ f
        eta, out = supply + v("survival") * x / K, np.zeros(K)
        if law == "poisson-binomial":
            return np.convolve(binomial(x, eta), binomial(K - 1 - x, supply))
        if law == "maximum":
            old = binomial(x * ("survival" in self.on), v("survival") + v("depletion") * y / D)
            for (a, p), (b, q) in itertools.product(
                enumerate(old), enumerate(binomial(K - 1, supply))
            ):
                out[max(a, b)] += p * q
            return out
        if law == "sparse":
            reach = self.model.reach
            cuts = np.cumsum([0, *(math.exp(v(f"move_gap_{k}")) for k in range(1, 2 * reach))])
            for move, p in enumerate(cumulative(eta, cuts - cuts[reach]), -reach):
                out[min(max(x + move, 0), K - 1)] += p
            return out
        return binomial(K - 1, eta)

    def patch_paths(self, i):
        """The probability of each bank path of one patch, with each filling of its gaps."""
        times, found = self.y.shape[1], {}
        first = (
            np.eye(self.K)[0]
            if self.first_year
            else binomial(self.K - 1, self.value("initial", i, 0))
        )
        for plants in itertools.product(*(range(self.D) if y < 0 else [int(y)] for y in self.y[i])):
            steps = [
                [
                    self.emission(i, t, x, plants[t - 1])[y] * self.transition(i, t, x, y)
                    for x in range(self.K)
                ]
                for t, y in enumerate(plants)
            ]
            for path in itertools.product(range(self.K), repeat=times + 1):
                found[path, plants] = first[path[0]] * math.prod(
                    steps[t][path[t]][path[t + 1]] for t in range(times)
                )
        return found

    def enumerate(self):
        """The log-likelihood, posteriors and likeliest paths, from every joint path of all
        patches.
        """
        patches, times = self.y.shape
        paths = list(itertools.product(range(self.K), repeat=times + 1))
        joint, likeliest = np.ones(()), []
        for i in range(patches):
            filled, summed = self.patch_paths(i), dict.fromkeys(paths, 0.0)
            for (path, _), p in filled.items():
                summed[path] += p
            joint = np.multiply.outer(joint, list(summed.values()))
            likeliest.append(max(filled, key=filled.get)[0])
        posterior = np.zeros((patches, times + 1, self.K))
        for i in range(patches):
            marginal = joint.sum(axis=tuple(j for j in range(patches) if j != i)) / joint.sum()
            for path, p in zip(paths, marginal, strict=True):
                posterior[i, range(times + 1), path] += p
        if "persistence" not in self.on:  # persistent plants are decoded along with the bank
            likeliest = [paths[k] for k in np.unravel_index(joint.argmax(), joint.shape)]
        return math.log(joint.sum()), posterior, np.array(likeliest)

    def forward(self):
        """The log-likelihood of a survey with no gaps, in logarithms throughout."""
        total = 0.0
        with np.errstate(divide="ignore"):
            for i, plants in enumerate(self.y.tolist()):
                alpha = np.log(binomial(self.K - 1, self.value("initial", i, 0)))
                for t, y in enumerate(plants):
                    step = [
                        np.log(self.emission(i, t, x, 0)[y]) + np.log(self.transition(i, t, x, y))
                        for x in range(self.K)
                    ]
                    alpha = np.logaddexp.reduce(alpha[:, None] + step, axis=0)
                total += np.logaddexp.reduce(alpha)
        return total

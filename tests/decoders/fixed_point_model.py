"""docs/fixed-point.md in plain Python integers. It shares no code with the decoders."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction


def saturate(value, bits):
    largest = 2 ** (bits - 1) - 1
    return max(-largest, min(largest, value))


def quantise(llr, step, channel_bits):
    if math.isnan(llr):
        return 0
    exact = llr if math.isinf(llr) else round(Fraction(llr) / Fraction(step))
    return saturate(exact, channel_bits)


def transform(bits):
    if len(bits) == 1:
        return list(bits)
    half = len(bits) // 2
    return joined(transform(bits[:half]), transform(bits[half:]))


def joined(v, w):
    return [a ^ b for a, b in zip(v, w, strict=True)] + w


def halves(llrs):
    return zip(llrs[: len(llrs) // 2], llrs[len(llrs) // 2 :], strict=True)


def f(llrs):
    return [min(abs(a), abs(b)) * (-1 if a * b < 0 else 1) for a, b in halves(llrs)]


def g(llrs, v, bits):
    pairs = zip(halves(llrs), v, strict=True)
    return [saturate(b - a if one else b + a, bits) for (a, b), one in pairs]


def cost(word, llrs):
    return sum(abs(llr) for bit, llr in zip(word, llrs, strict=True) if (llr > 0) == bit)


def bit_by_bit(llrs, bits, choose, u=None):
    """SC's codeword, where `choose(earlier bits of u, llr)` gives each bit."""
    u = [] if u is None else u
    if len(llrs) == 1:
        u.append(int(choose(u, llrs[0])))
        return u[-1:]
    v = bit_by_bit(f(llrs), bits, choose, u)
    return joined(v, bit_by_bit(g(llrs, v, bits), bits, choose, u))


@dataclass(frozen=True)
class Path:
    llrs: tuple  # those of each node from the root down to the one in hand
    lefts: tuple = ()  # the codewords of left children that wait for their right ones
    u: tuple = ()
    word: tuple = ()
    metric: int = 0
    run: int = 0
    splits: int = 0
    flipped: bool = False
    parent: int = 0


@dataclass
class Model:
    """`mother` gives the code's sets and checks; `thresholds` are a frame's, as true LLRs."""

    mother: object
    variant: str
    llr_bits: int
    metric_bits: int
    step: float = 1.0
    list_size: int = 8
    nodes: str = "fast"
    early_exit: bool = True
    own: dict = field(default_factory=dict)
    thresholds: list | None = None

    def __post_init__(self):
        self.unfrozen = set(self.mother.unfrozen.tolist())

    def decode(self, llrs, sent_u=None):
        """The word of u or x that holds the payload, and `crc_ok`."""
        if self.variant == "sc-flip":
            return self.sc_flip(llrs)
        self.decisions, self.removed = [], []
        if self.variant == "genie-scl":
            self.corrected = self.genie(llrs, sent_u)
        paths = self.visit([Path((llrs,))], 0, len(llrs))
        self.last_metrics = [path.metric for path in paths]
        passing = [path for path in paths if self.passes(path.word)]
        best = min(passing or paths, key=lambda path: path.metric)
        return self.payload(best.word), bool(passing) and self.determined(llrs)

    def carrier(self, x):
        return list(x) if self.mother.systematic else transform(list(x))

    def payload(self, x):
        word = self.carrier(x)
        return [word[i] for i in self.mother.payload_positions]

    def passes(self, x):
        return (self.mother.checks.dot(self.carrier(x)) % 2 == self.mother.check_values).all()

    def determined(self, llrs):
        return sum(llr != 0 for llr in llrs) >= len(self.unfrozen) - len(self.mother.checks)

    def frozen_value(self, u):
        return sum(u[i] for i in self.mother.parity_bits.get(len(u), ())) % 2

    def kind(self, start, size, fast):
        bits = range(start, start + size)
        if size > 1 and (not fast or any(bit in self.mother.parity_bits for bit in bits)):
            return None
        unfrozen = [bit for bit in bits if bit in self.unfrozen]
        if not unfrozen:
            return "frozen"
        if unfrozen == [bits[-1]]:
            return "rep"
        return "rate1" if len(unfrozen) == size else None

    def visit(self, paths, start, size):
        kind, half = self.kind(start, size, self.nodes == "fast"), size // 2
        if kind:
            paths = getattr(self, kind)(paths, start, size)
            return [replace(p, u=(*p.u, *transform(list(p.word)))) for p in paths]
        paths = self.visit([replace(p, llrs=(*p.llrs, f(p.llrs[-1]))) for p in paths], start, half)
        paths = [
            replace(
                p,
                llrs=(*p.llrs[:-1], g(p.llrs[-2], p.word, self.llr_bits)),
                lefts=(*p.lefts, p.word),
            )
            for p in paths
        ]
        return [
            replace(p, llrs=p.llrs[:-1], lefts=p.lefts[:-1], word=joined(p.lefts[-1], p.word))
            for p in self.visit(paths, start + half, half)
        ]

    def plus(self, metric, more):
        return min(metric + more, 2**self.metric_bits - 1)

    def take(self, path, word):
        return replace(path, word=word, metric=self.plus(path.metric, cost(word, path.llrs[-1])))

    def frozen(self, paths, start, size):
        return normalised([self.take(p, [self.frozen_value(p.u)] * size) for p in paths])

    def rep(self, paths, start, size):
        costs = [(cost([0] * size, p.llrs[-1]), cost([1] * size, p.llrs[-1])) for p in paths]
        paths = [
            self.take(p, [int(one < zero)] * size)
            for p, (zero, one) in zip(paths, costs, strict=True)
        ]
        gaps, last = [abs(one - zero) for zero, one in costs], start + size - 1
        return self.decide(paths, gaps, [range(size)] * len(paths), last, last)

    def rate1(self, paths, start, size):
        if self.list_size == 1:
            word = bit_by_bit(paths[0].llrs[-1], self.llr_bits, lambda _, llr: llr < 0)
            paths = [replace(paths[0], word=word)]
            most = 0
        else:
            paths = [replace(p, word=[int(llr < 0) for llr in p.llrs[-1]]) for p in paths]
            most = min(size, self.list_size - 1, self.own.get("max_flips", size))
            most = size if self.variant == "sscl" else min(most, self.own.get("depth", size))
        made = 0
        while made < most:
            bits = [made] * len(paths)
            if self.variant != "sscl":
                bits = [by_size(p.llrs[-1])[made] for p in paths]
            gaps = [abs(p.llrs[-1][bit]) for p, bit in zip(paths, bits, strict=True)]
            paths = self.decide(paths, gaps, [[bit] for bit in bits], start + made, start)
            made += 1
            if self.early_exit and self.variant != "sscl" and not any(p.flipped for p in paths):
                break
        return [replace(p, run=p.run + size - made) for p in paths]

    def decide(self, paths, gaps, inverted, position, first_bit):
        has_rules, candidates = self.list_size > 1, []
        for place, (path, gap, bits) in enumerate(zip(paths, gaps, inverted, strict=True)):
            if has_rules and self.gate(path, gap, paths, gaps, first_bit):
                kept = replace(path, run=0, splits=path.splits + 1, flipped=False, parent=place)
                word = [bit ^ (i in bits) for i, bit in enumerate(path.word)]
                flip = replace(kept, word=word, metric=self.plus(path.metric, gap), flipped=True)
                candidates += [kept, flip]
            else:
                candidates += [replace(path, run=path.run + 1, flipped=False, parent=place)]
        if has_rules:
            candidates = self.filter(candidates)
            staying = by_size([each.metric for each in candidates])[: self.list_size]
            candidates = self.trim([candidates[i] for i in sorted(staying)], position)
        new = normalised(candidates)
        taken = [path.word[bits[0]] for path, bits in zip(paths, inverted, strict=True)]
        self.decisions.append(
            {
                "positions": position,
                "llrs": [-gap if one else gap for gap, one in zip(gaps, taken, strict=True)],
                "paths": len(new),
                "parents": [p.parent for p in new],
                "bits": [p.word[inverted[p.parent][0]] for p in new],
                "metrics": [p.metric for p in new],
            }
        )
        return new

    def within(self, units, threshold):
        return units * self.step <= threshold

    def gate(self, path, gap, paths, gaps, first_bit):
        name, own = self.variant, self.own
        if name.startswith("pss") and self.nodes == "bit" and first_bit not in self.search_set():
            return False
        if name == "pss-ds":
            return self.within(max(gaps), own["theta"])
        if name == "esr-scl" and first_bit >= self.mother.n - own["tail"]:
            return False
        if name.endswith("sr-scl"):
            return self.within(gap, self.thresholds[first_bit])
        if name == "prune-delta":
            return self.within(path.metric + gap - min(p.metric for p in paths), own["delta"])
        return name != "genie-scl" or first_bit in self.corrected

    def filter(self, candidates):
        name, own = self.variant, self.own
        if name in ("sr-scl", "esr-scl") and len(candidates) > self.list_size:
            return [each for each in candidates if each.run >= own["omega"]] or candidates
        if name == "ca-sr-scl":
            fewest = min(each.splits for each in candidates)
            return [each for each in candidates if each.splits - fewest <= own["split_gap"]]
        if name == "prune-delta":
            lowest = min(each.metric for each in candidates)
            return [each for each in candidates if self.within(each.metric - lowest, own["delta"])]
        return candidates

    def trim(self, candidates, position):
        order = by_size([each.metric for each in candidates])
        behind = [self.step * (each.metric - candidates[order[0]].metric) for each in candidates]
        total, staying = sum(math.exp(-x) for x in behind), order
        if self.variant == "prune-sum":
            limit = self.thresholds[position]
            staying = [i for i in order if i == order[0] or behind[i] + math.log(total) <= limit]
        if self.variant == "prune-dynamic":
            loss = sum(sorted(self.removed, reverse=True)[: self.list_size])
            while len(staying) > 1:
                share = math.exp(-behind[staying[-1]]) / total
                if loss + share > self.own["ptol"]:
                    break
                loss, staying = loss + share, staying[:-1]
                self.removed.append(share)
        return [candidates[i] for i in sorted(staying)]

    def search_set(self, start=0, size=None):
        size = size or self.mother.n
        kind = self.kind(start, size, fast=True)
        if kind is None:
            return self.search_set(start, size // 2) + self.search_set(start + size // 2, size // 2)
        bits = list(range(start, start + size))
        return {"frozen": [], "rep": bits[-1:], "rate1": bits[: self.own["depth"]]}[kind]

    def genie(self, llrs, sent_u):
        wrong = []

        def right_bit(u, llr):
            if len(u) in self.unfrozen and llr * (1 - 2 * sent_u[len(u)]) <= 0:
                wrong.append(len(u))
            return sent_u[len(u)]

        bit_by_bit(llrs, self.llr_bits, right_bit)
        return wrong[: self.own["corrections"]]

    def sc_flip(self, llrs):
        first = replace(self, variant="sc", list_size=1).decode(llrs)
        if first[1] or not self.determined(llrs):
            return first
        seen = {}

        def attempt(inverted):
            def choose(u, llr):
                if len(u) not in self.unfrozen:
                    return self.frozen_value(u)
                seen.setdefault(len(u), abs(llr))
                return (llr < 0) != (len(u) == inverted)

            return bit_by_bit(llrs, self.llr_bits, choose)

        attempt(None)
        for bit in sorted(seen, key=seen.get)[: self.own["attempts"]]:
            if self.passes(x := attempt(bit)):
                return self.payload(x), True
        return first


def by_size(numbers):
    """Their places by rising magnitude, the earlier of equals first."""
    return sorted(range(len(numbers)), key=lambda i: abs(numbers[i]))


def normalised(paths):
    lowest = min(path.metric for path in paths)
    return [replace(path, metric=path.metric - lowest) for path in paths]

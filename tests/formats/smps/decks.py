"""SMPS files for the tests, and random multistage programs with an answer found another way."""

import itertools
from dataclasses import fields

import numpy as np

from pyomo_cluster import FirstStage, TwoStageProblem
from pyomo_cluster.core.extensive import extensive_form
from tests.reference import ROOT, reference_optimum

EXAMPLE = ROOT / "examples" / "smps" / "bakery.cor"
BAKERY = {end: EXAMPLE.with_suffix(f".{end}").read_text() for end in ("cor", "tim", "sto")}


def write_deck(folder, texts):
    for ending, text in texts.items():
        data = text if isinstance(text, bytes) else text.encode()
        (folder / f"deck.{ending}").write_bytes(data)
    return folder / "deck.cor"


def assert_same(problem, other):
    """The two problems have the same numbers."""
    assert problem.maximize == other.maximize
    one, two = extensive_form(problem), extensive_form(other)
    for field in fields(one):
        a, b = getattr(one, field.name), getattr(two, field.name)
        a, b = (a.toarray(), b.toarray()) if hasattr(a, "toarray") else (a, b)
        np.testing.assert_array_equal(a, b, err_msg=field.name)


class RandomProgram:
    """Per stage: columns X<t>0 and X<t>1, a costly slack X<t>2, and a ranged row R<t>.

    A path is (probability, its node at each stage, {(column or vector, row or column): value}).
    """

    def __init__(self, seed, stages, quadratic):
        self.rng = rng = np.random.default_rng(seed)
        self.stages = stages
        self.columns = [f"X{t}{k}" for t in range(stages) for k in range(3)]
        self.core, self.hessian = {}, {}
        for t in range(stages):
            for name in self.columns[: 3 * t + 2]:
                self.core[name, f"R{t}"] = self.draw() / 9
            self.core[f"X{t}2", f"R{t}"] = 1.0
            self.core |= {("RHS", f"R{t}"): 3 + self.draw(), ("RNG", f"R{t}"): 9 * self.draw()}
            self.core |= {(f"X{t}0", "OBJ"): -self.draw(), (f"X{t}1", "OBJ"): self.draw()}
            self.core |= {(f"X{t}2", "OBJ"): 9.0, ("UP", f"X{t}0"): self.draw()}
            self.core["LO", f"X{t}1"] = self.draw() / 4
        self.core["RHS", "OBJ"] = self.draw()
        if quadratic:
            self.hessian = {(name, name): 2.0 for name in self.columns}
            for pair in itertools.combinations(self.columns, 2):
                self.hessian[pair] = round(rng.uniform(-0.15, 0.15), 3)

    def draw(self):
        return round(self.rng.uniform(1, 2), 3)

    def some_keys(self, stage, count):
        keys = [key for key in self.core if key[1] == f"R{stage}" or f"X{stage}" in "".join(key)]
        keys = [key for key in keys if key[1][0] != "R" or key[1] == f"R{stage}"]
        return [keys[k] for k in self.rng.permutation(len(keys))[:count]]

    def chances(self, count):
        weights = self.rng.uniform(1, 3, count)
        return (weights / weights.sum()).tolist()

    def independent(self):
        """Stoch sections with INDEP and BLOCKS elements under each operation, and the paths."""
        text, elements = "", []
        for t in range(1, self.stages):
            single, *block = self.some_keys(t, 4)
            for keys, section in (([single], "INDEP"), (block, "BLOCKS")):
                how = self.rng.choice(["REPLACE", "ADD", "MULTIPLY"])
                text += f"{section} DISCRETE {how}\n"
                outcomes = []
                for p in self.chances(2):
                    given = {key: self.draw() for key in (keys[:2] if outcomes else keys)}
                    if section == "INDEP":
                        text += f"{_entry(single, given[single])} T{t} {p}\n"
                    else:
                        text += f" BL B{t} T{t} {p}\n" + _entries(given)
                    new = {key: _acted(how, self.core[key], v) for key, v in given.items()}
                    outcomes.append((p, (outcomes[0][1] if outcomes else {}) | new))
                elements.append(outcomes)
        paths = []
        for choice in itertools.product(range(2), repeat=len(elements)):
            picked = [outcomes[k] for outcomes, k in zip(elements, choice, strict=True)]
            data = self.core | {key: v for _, new in picked for key, v in new.items()}
            nodes = [choice[: 2 * t] for t in range(self.stages)]
            paths.append((np.prod([p for p, _ in picked]), nodes, data))
        return text, paths

    def listed(self):
        """A SCENARIOS section with an irregular tree, and the paths."""
        text, paths = "SCENARIOS DISCRETE\n", []
        for s, p in enumerate(self.chances(9)):
            parent, stage = self.rng.integers(-1, s), self.rng.integers(1, self.stages)
            _, nodes, data = paths[parent] if parent >= 0 else (0, [-1] * self.stages, self.core)
            keys = [key for t in range(stage, self.stages) for key in self.some_keys(t, 3)]
            new = {key: self.draw() * self.core[key] for key in keys}
            text += f" SC S{s} {f'S{parent}' if parent >= 0 else 'ROOT'} {p} T{stage}\n"
            text += _entries(new)
            paths.append((p, nodes[:stage] + [s] * (self.stages - stage), data | new))
        return text, paths

    def texts(self, stoch, explicit):
        def section(*firsts):
            return _entries({key: v for key, v in self.core.items() if key[0] in firsts})

        stages = range(self.stages)
        columns = self.rng.permutation(self.columns) if explicit else self.columns
        core = "NAME\nROWS\n N OBJ\n" + "".join(f" G R{t}\n" for t in stages)
        core += "COLUMNS\n" + "".join(map(section, columns))
        core += f"RHS\n{section('RHS')}RANGES\n{section('RNG')}BOUNDS\n{section('UP', 'LO')}"
        core += f"QUADOBJ\n{_entries(self.hessian)}ENDATA\n"
        if explicit:
            time = "PERIODS EXPLICIT\n" + "".join(f" T{t}\n" for t in stages)
            time += "ROWS\n" + "".join(f" R{t} T{t}\n" for t in stages)
            time += "COLUMNS\n" + "".join(f" {name} T{name[1]}\n" for name in columns)
        else:
            time = "PERIODS\n" + "".join(f" X{t}0 R{t} T{t}\n" for t in stages)
        return {"cor": core, "tim": f"TIME\n{time}ENDATA\n", "sto": f"STOCH\n{stoch}ENDATA\n"}

    def optimum(self, paths):
        """The optimum with a whole copy of the core per path, on the variables of its nodes."""
        index = {}
        for _, nodes, _ in paths:
            for name in self.columns:
                index.setdefault((name, nodes[int(name[1])]), len(index))
        n = len(index)
        cost, hessian, lower, upper = np.zeros(n), np.zeros((n, n)), np.zeros(n), np.zeros(n)
        rows, sides = [], []
        for p, nodes, data in paths:
            at = {name: index[name, nodes[int(name[1])]] for name in self.columns}
            for name, j in at.items():
                cost[j] += p * data[name, "OBJ"]
                lower[j], upper[j] = data.get(("LO", name), 0), data.get(("UP", name), np.inf)
            for (a, b), value in self.hessian.items():
                hessian[at[a], at[b]] += p * value
                hessian[at[b], at[a]] += p * value * (a != b)
            for row in (f"R{t}" for t in range(self.stages)):
                rows.append(np.zeros(n))
                rows[-1][list(at.values())] = [data.get((name, row), 0) for name in at]
                sides.append((data["RHS", row], data["RHS", row] + data["RNG", row]))
        first = FirstStage(cost, np.array(rows), *np.transpose(sides), lower, upper, hessian)
        return reference_optimum(TwoStageProblem(first, constant=-self.core["RHS", "OBJ"]))


def _acted(how, old, new):
    return {"REPLACE": new, "ADD": old + new, "MULTIPLY": old * new}[how]


def _entry(key, value):
    vector = " BND" if key[0] in ("UP", "LO") else ""
    return f" {key[0]}{vector} {key[1]} {value}"


def _entries(values):
    return "".join(_entry(key, value) + "\n" for key, value in values.items())

"""Small seeded changes to a valid file, as a slip of the hand or a bad transfer would make."""

import re

ODD = ["", "0", "-1", "1e308", "-1e308", "9" * 400, "inf", "nan", "'ROOT'", "SC", "UP", "FR", "\n"]
ODD += list("$*#%;,:=[]{}()'\"") + ["...", "/*"]


def mutated(text, rng):
    lines = text.split("\n")
    k = rng.randrange(len(lines))
    kind = rng.randrange(6)
    if kind == 0:
        del lines[k]
    elif kind == 1:
        lines.insert(rng.randrange(len(lines)), lines[k] if rng.random() < 0.5 else lines.pop(k))
    elif kind == 2:
        at = rng.randrange(len(lines[k]) + 1)
        lines[k] = lines[k][:at] + chr(rng.randrange(256)) + lines[k][at + 1 :]
    elif kind == 3:
        return text[: rng.randrange(len(text) + 1)]
    else:
        words = re.split(r"([ \t,;]+)", lines[k])
        words[rng.randrange(0, len(words), 2)] = rng.choice(
            ODD if kind == 4 else text.split() or ODD
        )
        lines[k] = "".join(words)
    return "\n".join(lines)

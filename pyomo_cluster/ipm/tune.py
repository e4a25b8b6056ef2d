import json
import os

T = json.loads(os.environ.get("TUNE", "{}"))


def P(name, default):
    return T.get(name, default)

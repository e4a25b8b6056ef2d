"""An environment with only the package and some of its extras, linked from the present one."""

import configparser
import os
import sysconfig
import venv
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.reference import ROOT


def environment(folder, extras=(), others=()):
    """Returns its folder of programs. `others` are the names of further packages."""
    venv.create(folder, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": folder}))
    (site / "pyomo_cluster").symlink_to(ROOT / "pyomo_cluster")
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    wanted = [setup["options"]["install_requires"], *others]
    wanted += [setup["options.extras_require"][extra] for extra in extras]
    for name in _needed(" ".join(wanted).split()):
        for entry, source in _entries(name):
            link = Path(os.path.normpath(site / entry))
            if not link.exists():
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(source)
    return folder / "bin"


def _needed(requirements):
    """The names of these packages, and of all that they require."""
    seen, waiting = set(), [*map(Requirement, requirements)]
    while waiting:
        wanted = waiting.pop()
        for extra in ("", *wanted.extras):
            if (key := (canonicalize_name(wanted.name), extra)) not in seen:
                seen.add(key)
                needs = map(Requirement, distribution(wanted.name).requires or ())
                waiting += [n for n in needs if not n.marker or n.marker.evaluate({"extra": extra})]
    return {name for name, _ in seen}


@cache
def _entries(name):
    """What a package has put in site-packages, and its files elsewhere, such as `mpiexec`."""
    package = distribution(name)
    paths = (line.partition(",")[0] for line in package.read_text("RECORD").splitlines())
    tops = {path if path.startswith("..") else path.partition("/")[0] for path in paths}
    return [(top, os.path.normpath(package.locate_file(top))) for top in tops - {"__pycache__"}]

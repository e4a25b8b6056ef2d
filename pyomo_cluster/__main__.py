"""`python -m pyomo_cluster` is the `ipcluster` command."""

from .cli import main

if __name__ == "__main__":
    raise SystemExit(main())

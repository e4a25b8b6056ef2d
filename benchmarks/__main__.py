"""`python -m benchmarks` runs the suite."""

from .suite import main

if __name__ == "__main__":
    main()

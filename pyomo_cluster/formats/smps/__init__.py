"""SMPS files to a problem."""

from .reader import read_smps

__all__ = ["read_smps"]

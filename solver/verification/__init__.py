"""Rechecks a result against its case, with none of the model's code."""

from hourahead.solver.verification.checks import verify
from hourahead.solver.verification.report import Finding, Report

__all__ = ["Finding", "Report", "verify"]

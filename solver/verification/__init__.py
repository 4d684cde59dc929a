"""Rechecks a result against its case, with none of the model's code."""

from solver.verification.checks import verify
from solver.verification.report import Finding, Report

__all__ = ["Finding", "Report", "verify"]

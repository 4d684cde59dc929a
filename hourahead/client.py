"""A client for the HTTP API. Importing it loads nothing of the solver."""

from app.client import ApiError, Client, Job, JobError, Market, Rows

__all__ = ["ApiError", "Client", "Job", "JobError", "Market", "Rows"]

"""The service: API, storage, jobs and the command line."""

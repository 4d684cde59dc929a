"""Why the service refuses a well-formed request. Bad input is the solver's InputError."""

from collections.abc import Iterable

from hourahead.solver.errors import Problem


class RefusalError(Exception):
    status: int

    def __init__(
        self, detail: str, problems: Iterable[Problem] = (), retry_after_s: int | None = None
    ) -> None:
        super().__init__(detail)
        self.retry_after_s = retry_after_s
        self.detail = detail
        self.problems = tuple(problems)


class UnauthorizedError(RefusalError):
    status = 401


class ForbiddenError(RefusalError):
    status = 403


class NotFoundError(RefusalError):
    status = 404


class ConflictError(RefusalError):
    status = 409


class TooManyError(RefusalError):
    status = 429


class UnavailableError(RefusalError):
    status = 503

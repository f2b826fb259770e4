"""The ways in which the far end fails to start."""


class Unavailable(Exception):
    """tcpnc cannot be used, and nothing has run over there, so plain ssh may take over. It names the remedy."""


class LoginFailed(Exception):
    """ssh could not log in, and has said why."""


class AnsweredBySshd(Exception):
    """A forced command has run in place of tcpnc, and the user has seen all of it."""

    def __init__(self, status: int) -> None:
        self.status = status

"""`tcpnc ssh`: the login, the session's streams and the far process. docs/applications.md specifies what they say."""

"""Flags that people bring from another command or another program, and what to tell them."""

PATHS_ARE_THE_DIALLERS = (
    "--via, --backup and --exclude belong to the end that connects, or that has --relay; a listener follows unasked"
)

_ADVICE = [  # the commands, of which "tcpnc" is netcat's spelling; the flags that they lack; the advice
    ("relay", "--via --backup --exclude", "links are the ends' choice; a relay follows them without a flag"),
    ("relay", "--relay --relay-key-file", "a relay's own key goes in --key-file, and a further relay in --next"),
    ("send", "--resume", "--resume belongs to recv; send follows it without a flag"),
    ("tcpnc send", "-o --output --resume", "to receive a file, run 'tcpnc recv PORT -o FILE'"),
    ("tcpnc", "-u", "it always uses UDP, so leave out -u"),
    ("recv serve", "-l -p", "it always listens, so give just [HOST] PORT"),
    ("tcpnc send", "--bwlimit --limit-rate", "cap the rate with --max-rate, as in '--max-rate 2MB/s'"),
    ("send forward perf", "-w", "-w belongs to netcat's spelling; give --connect-timeout or --idle-timeout"),
    ("forward", "-L", "give just LOCALPORT HOST PORT; the far end chooses the service, with 'serve --to'"),
    ("perf", "-s -c", "the far end runs 'tcpnc perf -l PORT', and this one 'tcpnc perf HOST PORT'"),
]


def advise(flag: str, command_path: str) -> str | None:
    command = command_path.split()[-1]
    fitting = (advice for commands, flags, advice in _ADVICE if command in commands.split() and flag in flags.split())
    return next(fitting, None)

"""One module or package for each command, imported only when it is used."""

# The summaries stand here so that help and completion import none of the modules.
COMMANDS = {
    "ssh": "Do what ssh does, over UDP; for rsync, git and shells.",
    "send": "Send a file or standard input to a waiting recv.",
    "recv": "Receive one stream into a file or standard output.",
    "serve": "Hand each incoming connection to a TCP service.",
    "forward": "Carry local TCP connections to a distant serve.",
    "relay": "Join two ends that both dial out.",
    "keygen": "Write a new key file.",
    "perf": "Measure a link.",
    "plot": "Draw a trace.",
    "demo": "Move a file over an emulated lossy link.",
    "lab": "Repeat the paper's experiments.",
}

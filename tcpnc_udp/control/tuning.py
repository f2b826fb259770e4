"""The numbers that tune congestion control, each with its reason. Times are in seconds.

docs/congestion.md explains the rules that they belong to, and `python -m bench.ablation` measures what each is worth.
"""

# Startup
INITIAL_WINDOW = 10  # packets, as in RFC 6928
SMALL_WINDOW = 128  # packets; below this an overshoot costs little, so the window may grow faster than TCP's
SMALL_RATE = 600_000  # bytes a second; the same for a short path, where rounds are cheap and buffers small
SMALL_GROWTH = 4  # in each round, which saves a long path two of them
PLATEAU = 1.2  # a doubled window that delivers less than this much more has met the capacity

# Measuring
MIN_SAMPLES = 4  # of so many, one is likely to be free of jitter and of the wait behind a loss
RETURN_MEMORY = 200  # samples of the ACKs' wait on the way back; several bunches of them
RETURN_SPREAD = 2.2  # ACKs that return in bunches wait for up to twice the mean, and a little more with jitter
STALL = 0.25  # a shorter wait may be a hiccup. ACKs that are this much later than usual mean that the data stopped too
SPAN_TARGETS, MAX_SPAN = 4, 0.12  # the rate is averaged over a round trip and this much more, which the queue rides out
APP_LIMITED_MEMORY = 2.0  # the longest that a pause marks later packets, so that a stall does not throttle a light flow

# The target on an even link
SCHEDULING_DELAY = 0.002  # queue that covers an event loop's pauses; a shorter one can hardly be told from none
SHARING_WEIGHT = 0.16  # over the root of the packets a second, which gives 4 ms at 20 Mbit/s. More evens out sooner
BASE_BACKLOG = 1.5  # packets; a full packet queues behind itself for longer than the small one that set the min RTT
EMPTY = 0.25  # of the target: a shorter queue says nothing of how far away the capacity is
MAX_BOOST = 0.5  # of the window, added while the queue stays empty; an overshoot that most buffers hold

# The reserve on an uneven link
UNEVEN_MEMORY = 4.0  # over which swing and lateness are averaged; a phone's capacity stays high or low for seconds
LEEWAY = 1.2  # arrivals may be spaced this much wider and not be late, since other flows do that as they grow
UNEVEN = 0.5  # of the even target: a larger reserve marks an uneven link. A busy host's pauses earn less
LASTING = 0.7  # the correlation from which a change in the rate is taken to last in full, as a moving phone's do
SWING_WEIGHT, SWING_POWER = 9, 1.35  # a surge goes several times as far as the mean swing, and wide swings go further
REACTION = 0.02  # beyond a round trip, until a surge shows in the window
LATENESS_WEIGHT = 24  # the most reserve for each second of lateness: a swing with nothing late is our own doing
MAX_RESERVE = 0.16  # or the min RTT if that is longer. What remains to be won lies in stalls, which no queue rides out

# Pacing
STEERING = 0.7  # of a round trip, in which the flight is brought to the window. Any quicker, and flows swing
SLOWEST_PACE = 0.25  # of the delivery rate, so that ACKs keep coming while a long queue empties
SHALLOW = 0.01  # a buffer that holds less drops even the bursts of a 1 ms timer, and needs a finer one

# ProbeRTT
PROBE_RTT_PERIOD = 2.0  # doubled as often as it takes to span the next two, so that unlike flows still probe together
PERIOD_RTTS = 8  # a probe takes two or three round trips
PERIOD_TARGETS = 100  # a probe idles an uneven link for about its target, which should cost no more than 1%
PROBE_MEMORY = 3  # probes that are remembered; it takes three to tell a rival from a latecomer of our own kind

# Competing
LOSSY = 0.02  # on a link that loses more, loss-based flows cannot fill a queue, and a loss is no sign of a full one
BETA = 0.85  # of a window that overflowed. CUBIC keeps less, but paced packets meet a full queue more often
RECLAIM_GROWTH = 1.25  # of the window in each round, to take back what Vegas gave up
MAX_RIVAL_QUEUES = 2.5  # twice the rival's queue is an equal share, and the rival's grows between probes

# Overflow
LOSS_SIGMAS = 3  # more loss than this is not chance
LOSS_TOLERANCE = 0.005  # so little more than the link loss is not worth a probe
LINK_LOSS_MEMORY = 3000  # packets; pins 10% to within the tolerance
MAX_LOSS = 0.6  # beyond this, assume that the link is failing rather than that sending more would help
PROBE_LOSS_GAIN = 0.92  # of what was getting through; clear of the error in measuring that
FLOODED = 0.65  # of what the link loss lets through: to deliver less is a flood, whatever the queue seems to say
MIN_PROBE_PACKETS, MAX_PROBE_PACKETS = 20, 500  # enough to show a flood, and to show an overflow of a few percent
FILL = 0.6  # of the longest queue that has stood, which leaves room for the swings around a target
DOUBLING_STEPS = 18  # a ceiling lifts along a cubic curve, so that it spends most of its time near its level
STEP_PACKETS = 40  # a step is a round, or this many packets, since it takes packets to notice the next overflow
FORGET_STEPS = 200  # without an overflow, after which the buffer no longer counts as small

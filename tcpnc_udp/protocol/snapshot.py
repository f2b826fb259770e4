"""Gathers a connection's figures from its parts."""

import math

from tcpnc_udp.protocol.path.path import Path
from tcpnc_udp.protocol.scheduler.scheduler import Scheduler
from tcpnc_udp.protocol.statistics import DatagramStatistics, PathStatistics, Statistics
from tcpnc_udp.protocol.stream.receiver import Receiver


def snapshot(scheduler: Scheduler, receiver: Receiver, datagrams: DatagramStatistics | None) -> Statistics:
    paths, encoder, decoder = scheduler.paths, scheduler.sender.encoder, receiver.decoder
    figures = {path: _of_path(path, scheduler) for path in sorted(paths.all, key=lambda path: path.via.slot)}
    main_path = paths.main
    main, usable = figures[main_path], [figures[path] for path in paths.usable]
    arrivals = paths.retired_arrivals + sum(path.acknowledger.arrivals.largest + 1 for path in paths.all)
    return Statistics(
        bytes_acknowledged=encoder.bytes_dropped,
        bytes_delivered=receiver.bytes_delivered,
        wire_bytes_sent=paths.retired_bytes_sent.total() + sum(path.wire_bytes_sent for path in paths.all),
        wire_bytes_received=paths.retired_bytes_received.total() + sum(path.wire_bytes_received for path in paths.all),
        packets_sent=encoder.end,
        repairs_sent=scheduler.repairs_sent,
        packets_lost=scheduler.packets_lost,
        packets_seen=decoder.seen,
        packets_delivered=decoder.decoded,
        timeouts=scheduler.timeouts,
        rtt=main.rtt,
        base_rtt=main.base_rtt,
        loss=main.loss,
        return_loss=main_path.governor.return_loss.tally.rate,
        redundancy=scheduler.redundancy,
        incoming_loss=main_path.acknowledger.loss,
        incoming_redundancy=max(1, arrivals / max(decoder.end, 1)),
        window=sum(path.window for path in usable),
        datagram_size=main.datagram_size,
        phase=main.phase,
        target=main.target,
        queue=main.queue,
        pacing_rate=sum(path.pacing_rate for path in usable),
        paths=tuple(figures.values()),
        datagrams=datagrams,
    )


def _of_path(path: Path, scheduler: Scheduler) -> PathStatistics:
    paths, metrics = scheduler.paths, path.governor.metrics()
    silent = path in paths.stalled or path.via.slot in paths.lost_slots
    return PathStatistics(
        number=path.via.slot,
        name=path.via.name or str(path.route.peer[0]),
        state="stalled" if silent else "standby" if paths.is_idle(path) else "active",
        wire_bytes_sent=path.wire_bytes_sent + paths.retired_bytes_sent[path.via.slot],
        wire_bytes_received=path.wire_bytes_received + paths.retired_bytes_received[path.via.slot],
        rtt=path.rtt.smoothed,
        base_rtt=path.rtt.min_rtt,
        loss=path.loss.tally.rate,
        window=scheduler.window(path),
        datagram_size=path.mtu.size,
        phase=metrics.phase,
        target=metrics.target,
        queue=metrics.queue,
        pacing_rate=8 * metrics.pacing_rate if metrics.pacing_rate < math.inf else 0.0,
    )

"""What is sent and received: coding windows, flow control and the tunnel's streams. They know no address or rate."""

"""asyncio's transports, over a connection and its streams."""

"""Analysis in a process of its own, fed by Bluesky's 0MQ proxy and by the catalog."""

from bluesky_tomo.callbacks.publisher import Publisher

__all__ = ["Publisher"]

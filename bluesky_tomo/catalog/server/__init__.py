"""A catalog on a Tiled server: the journal is a spool, where runs wait for delivery."""

from bluesky_tomo.catalog.server.server import Server

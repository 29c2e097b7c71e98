"""A ready RunEngine, catalog, bench and plans: at an IPython prompt, or in a queue server."""

from bluesky_tomo.interactive.prompt import load_ipython_extension, set_up_prompt
from bluesky_tomo.interactive.queue import set_up_queue

__all__ = ["load_ipython_extension", "set_up_prompt", "set_up_queue"]

"""Start-up script for bluesky-queueserver: the plans, and the bench's devices by name.

Copy it and edit it. docs/how-to/facility.md says how to start the server and queue a scan.
"""

import os

from bluesky_tomo.interactive import set_up_queue

set_up_queue(
    globals(),
    bench=os.environ.get("BLUESKY_TOMO_BENCH", "bell"),  # a bench file, or a simulated profile
    catalog=os.environ.get("BLUESKY_TOMO_CATALOG", "runs"),  # a folder, or a Tiled server's URL
    # With the input of a 0MQ proxy here, such as "127.0.0.1:5577", `bluesky-tomo worker` analyses.
    proxy=os.environ.get("BLUESKY_TOMO_PROXY"),
    # Without one, any option of `analyze` may follow, such as target="phi+".
)

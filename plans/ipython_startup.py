"""Start-up file for IPython: RE, db, bench, the plans, a live table and live figures.

    ipython -i plans/ipython_startup.py

Copy it and edit it. In an IPython profile's startup folder, it runs whenever that profile starts.
"""

import os

from bluesky_tomo.interactive import set_up_prompt

set_up_prompt(
    globals(),
    bench=os.environ.get("BLUESKY_TOMO_BENCH", "bell"),  # a bench file, or a simulated profile
    catalog=os.environ.get("BLUESKY_TOMO_CATALOG", "runs"),  # a folder, or a Tiled server's URL
    # Any option of `analyze` may follow, such as target="phi+" or angle_error=0.1.
)

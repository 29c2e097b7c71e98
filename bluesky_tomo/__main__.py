"""`python -m bluesky_tomo` is `bluesky-tomo`."""

from bluesky_tomo.cli import main

raise SystemExit(main())

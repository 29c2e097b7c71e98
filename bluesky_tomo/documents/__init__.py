"""The one owner of the stored format: keys, streams, and `Counts` and `Result` as documents."""

"""A catalog in a folder: the journal is the record, and Tiled's files are an index made from it."""

from bluesky_tomo.catalog.folder.folder import Folder, folder_behind

"""The one reader of shots in time order, from objects, files and pipes."""

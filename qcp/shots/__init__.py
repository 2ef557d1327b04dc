"""The one reader of shots and of counts, from objects, files and pipes."""

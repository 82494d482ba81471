"""Files and text as people save them: storage, digests, delimited tables and GPS times."""

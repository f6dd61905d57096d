"""Read files, data frames, arrays and folders of shards into a `Problem`. `files.read_problem` is the entry point."""

"""The bench as methods see it: pins and cells behind one guard. Start reading at `bench`."""
